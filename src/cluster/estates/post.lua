-- Adds entries to an inbox, as far as there is room. Returns how many, or -1 without such an estate.
-- KEYS: the lease, the inbox. ARGV: '1' if the estate is known to exist, the most entries that an
-- inbox holds, then the sort and the bytes of each entry.
local lease = redis.call('HMGET', KEYS[1], 'fence', 'closed')
if lease[2] or not (lease[1] or ARGV[1] == '1') then
  return -1
end
local count = math.max(0, math.min((#ARGV - 2) / 2, ARGV[2] - redis.call('XLEN', KEYS[2])))
for at = 1, count do
  redis.call('XADD', KEYS[2], '*', ARGV[2 * at + 1], ARGV[2 * at + 2])
end
return count
