-- Changes records of one part of a table, and logs what has changed.
-- KEYS: the log, the part's positions, then the bucket of each change.
-- ARGV: the log's length, then for each change its key, condition, stamp and value.
-- Returns the log's last position, and a 1 or 0 for each change.
local head = redis.call('HGET', KEYS[2], 'head')
local entry, done = { 'after', head or '0-0' }, {}

for change = 1, #KEYS - 2 do
  local bucket = KEYS[change + 2]
  local key, condition, stamp, value = unpack(ARGV, 4 * change - 2, 4 * change + 1)
  local old = redis.call('HGET', bucket, key)
  local present = old and string.sub(old, 2, 9) or ''
  local holds = present == stamp
  if condition == '<' then
    holds = #present < 8 or struct.unpack('>I8', present) < struct.unpack('>I8', stamp)
  end
  if holds then
    if value == '' then
      redis.call('HDEL', bucket, key)
    else
      redis.call('HSET', bucket, key, value)
    end
    table.insert(entry, key)
    table.insert(entry, value)
  end
  done[change] = holds and 1 or 0
end

if #entry > 2 then
  local position = redis.call('XADD', KEYS[1], 'MAXLEN', '~', ARGV[1], '*', unpack(entry))
  redis.call('HSET', KEYS[2], 'head', position)
  if not head then
    redis.call('HSET', KEYS[2], 'origin', position)
  end
  head = position
end
return { head or '0-0', done }
