-- Takes a lease, if it is still as it was seen.
-- KEYS: the lease. ARGV: the fence and beat that were seen ('' if none), the new fence, the new
-- holder, and its term in milliseconds.
local lease = redis.call('HMGET', KEYS[1], 'fence', 'beat', 'closed')
if lease[3] or (lease[1] or '') ~= ARGV[1] or (lease[2] or '') ~= ARGV[2] then
  return 0
end
redis.call('HSET', KEYS[1], 'format', 1, 'fence', ARGV[3], 'beat', 0, 'after', 0, 'holder', ARGV[4], 'term', ARGV[5])
return 1
