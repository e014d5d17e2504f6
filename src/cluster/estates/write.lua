-- Renews a lease and writes to its estate, unless it has a later holder.
-- KEYS: the lease, the values, the inbox.
-- ARGV: 1 the holder, 2 its fence, 3 its last confirmed beat, 4 its term in milliseconds,
-- 5 how to begin ('' to go on), 6 the first entry of the inbox that is still unread, 7 how to end
-- ('' to go on), 8 how many fields to remove, then those, then fields and values to set.
-- Returns a word, the new beat, how many values there are, and the time in milliseconds.
local lease = redis.call('HMGET', KEYS[1], 'holder', 'fence', 'beat', 'closed', 'after')
local fence, beat = tonumber(lease[2] or -1), tonumber(lease[3] or -1)
local own_fence, own_beat = tonumber(ARGV[2]), tonumber(ARGV[3])
local is_own = lease[1] == ARGV[1] and fence == own_fence

-- Two holders have the same fence only if Redis has forgotten one. The one that has done more wins.
if lease[4] or fence > own_fence or (fence == own_fence and not is_own and beat >= own_beat) then
  return { 'lost', 0, 0, 0 }
end
-- A write that its sender has given up, and has followed with others, can still arrive.
if is_own and own_beat < tonumber(lease[5] or 0) then
  return { 'overtaken', 0, 0, 0 }
end
if ARGV[5] == 'anew' then
  redis.call('UNLINK', KEYS[2])
  -- Later entries must come after those that were read, even if this server's clock is behind.
  redis.pcall('XADD', KEYS[3], ARGV[6], '', '')
elseif ARGV[5] == '' and (not is_own or beat < own_beat) then
  return { 'behind', 0, 0, 0 }
end

local last_removed = 8 + tonumber(ARGV[8])
if last_removed > 8 then
  redis.call('HDEL', KEYS[2], unpack(ARGV, 9, last_removed))
end
if #ARGV > last_removed then
  redis.call('HSET', KEYS[2], unpack(ARGV, last_removed + 1))
end
redis.call('XTRIM', KEYS[3], 'MINID', ARGV[6])

local values, ending = redis.call('HLEN', KEYS[2]), ARGV[7]
beat = math.max(beat, own_beat) + 1
if (ending == 'close' or ending == 'leave') and values == 0 and redis.call('XLEN', KEYS[3]) == 0 then
  -- The lease stays for 30 days, to tell a former holder that wakes.
  redis.call('UNLINK', KEYS[3])
  redis.call('HSET', KEYS[1], 'closed', 1)
  redis.call('EXPIRE', KEYS[1], 30 * 24 * 3600)
  return { 'closed', 0, 0, 0 }
elseif ending == 'leave' or ending == 'release' then
  redis.call('HSET', KEYS[1], 'format', 1, 'holder', '', 'fence', own_fence + 1, 'beat', 0)
  return { 'released', 0, 0, 0 }
end
redis.call('HSET', KEYS[1], 'format', 1, 'holder', ARGV[1], 'fence', ARGV[2], 'beat', string.format('%d', beat), 'after', ARGV[3], 'term', ARGV[4])
local time = redis.call('TIME')
return { 'done', beat, values, time[1] * 1000 + math.floor(time[2] / 1000) }
