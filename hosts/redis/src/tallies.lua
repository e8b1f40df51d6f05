-- Writes one server's tally for each account, and gives the other servers' tallies. wire.rs describes the
-- fields. After the server's name and the lifetime in milliseconds, each key has one argument: its tally.
local member, lifetime = ARGV[1], tonumber(ARGV[2])
local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)
local answers = {}
for place, key in ipairs(KEYS) do
  local tally, others = ARGV[place + 2], {}
  if tally == '' then
    redis.call('HDEL', key, member)
  else
    redis.call('HSET', key, member, string.format('%d %s', now, tally))
    redis.call('PEXPIRE', key, lifetime)
  end
  local flat = redis.call('HGETALL', key)
  for i = 1, #flat, 2 do
    local written, text = string.match(flat[i + 1], '^(%d+) (.*)$')
    if written and math.abs(now - written) > lifetime then
      redis.call('HDEL', key, flat[i])
    elseif written and flat[i] ~= member then
      others[#others + 1] = string.format('%d %s', math.max(now - written, 0), text)
    end
  end
  answers[place] = table.concat(others, '\n')
end
return answers
