import { DELIVERY_MS, GONE, MAX_ANNOUNCED_SIZE, MAX_REPLAYS } from '../store.js'
import { FORMAT } from './format.js'

/**
 * What every script starts with. A script answers {'ok', ...} or {refusal, ...}, and checks before it writes, since
 * Redis undoes nothing. Times are Redis's own, so replicas need not agree on one.
 */
const COMMON = `
local FORMAT = ${FORMAT}
local STORE, CLAIMS = 'infrabin:store', 'infrabin:claims'
local USED, EXPIRY = 'infrabin:bins:used', 'infrabin:bins:expiry'
local BYTES, GONE = 'infrabin:bins:bytes', 'infrabin:bins:gone'
local function binKey(id) return 'infrabin:bin:' .. id end
local function orderKey(id) return 'infrabin:order:' .. id end
local function requestsKey(id) return 'infrabin:requests:' .. id end

-- Redis's own error does not say which command an ACL refused.
local function call(command, ...)
  local reply = redis.pcall(command, ...)
  if type(reply) == 'table' and reply.err then error(reply.err .. ' (in ' .. command .. ')', 0) end
  return reply
end

local database, channels = ARGV[1], ARGV[2]
local maxBins, maxRequests, maxBytes = tonumber(ARGV[3]), tonumber(ARGV[4]), tonumber(ARGV[5])
local reconnected = ARGV[6] == '1'
local args = { unpack(ARGV, 7) }
-- Chosen here, because a client whose SELECT fails carries on in database 0.
if database ~= '0' then call('SELECT', database) end

-- Lua would write a large number with an exponent.
local function int(number) return string.format('%d', number) end
local time = call('TIME')
local micros = time[1] * 1000000 + time[2]
local now = math.floor(micros / 1000)

local store = call('HMGET', STORE, 'format', 'bytes', 'server')
if tonumber(store[1] or FORMAT) > FORMAT then return { 'newer_store', store[1] } end
local totalBytes = tonumber(store[2] or 0)

local function account(id, bytes)
  call('HINCRBY', BYTES, id, int(bytes))
  totalBytes = call('HINCRBY', STORE, 'bytes', int(bytes))
end

-- An ACL that forbids the channel must not fail a write that is done.
local function announce(id, message) redis.pcall('PUBLISH', channels .. id, message or '') end

local function touch(id)
  call('HSET', binKey(id), 'used_at', int(now))
  call('ZADD', USED, int(micros), id)
end

local function removeBin(id)
  call('UNLINK', binKey(id), orderKey(id), requestsKey(id))
  account(id, -tonumber(call('HGET', BYTES, id) or 0))
  call('HDEL', BYTES, id)
  call('ZREM', USED, id)
  call('ZREM', EXPIRY, id)
  announce(id)
end

local function expire(id, at)
  removeBin(id)
  call('ZADD', GONE, at, id)
  call('ZREMRANGEBYRANK', GONE, 0, -${GONE.count + 1})
end

local function expireAll()
  local due = call('ZRANGEBYSCORE', EXPIRY, '-inf', int(now), 'WITHSCORES')
  for i = 1, #due, 2 do
    if tonumber(call('HGET', binKey(due[i]), 'format') or FORMAT) <= FORMAT then expire(due[i], due[i + 1]) end
  end
end

-- The bin, or nil and the refusal.
local function open(id)
  local bin = { id = id }
  local fields = call('HGETALL', binKey(id))
  for i = 1, #fields, 2 do bin[fields[i]] = fields[i + 1] end
  if bin.format then
    if tonumber(bin.format) > FORMAT then return nil, { 'newer_bin', bin.format } end
    if tonumber(bin.expires_at) > now then return bin end
    expire(id, bin.expires_at)
  end
  local at = tonumber(call('ZSCORE', GONE, id) or 0)
  return nil, at > now - ${GONE.ms} and { 'expired', int(at) } or { 'unknown_bin' }
end

local function binRow(bin)
  return { bin.format, bin.id, bin.epoch, bin.response, bin.created_at, bin.expires_at, bin.used_at,
    bin.count, bin.received, bin.dropped, call('HGET', BYTES, bin.id) or '0', bin.skipped or '0',
    bin.skips or '' }
end

local function noRoom(needed, freed)
  if needed <= freed or totalBytes + needed - freed <= maxBytes then return nil end
  expireAll()
  return totalBytes + needed - freed > maxBytes and { 'full', int(needed) } or nil
end

-- Makes the bin only if there is also room for 'reserve' more bytes.
local function create(id, epoch, ttl, response, reserve)
  expireAll()
  if call('ZCARD', EXPIRY) >= maxBins then return nil, { 'too_many_bins' } end
  local refusal = noRoom(#response + reserve, 0)
  if refusal then return nil, refusal end
  local expiresAt = int(now + ttl)
  call('HSET', binKey(id), 'format', FORMAT, 'epoch', epoch, 'response', response, 'created_at', int(now),
    'expires_at', expiresAt, 'count', 0, 'received', 0, 'dropped', 0)
  call('HSETNX', STORE, 'format', FORMAT)
  call('ZADD', EXPIRY, expiresAt, id)
  call('ZREM', GONE, id)
  account(id, #response)
  touch(id)
  return open(id)
end
`

/** The least that a bin's numbers skip, and how many of its skips a bin remembers. */
const SKIP = { least: 1_000_000, kept: 10 }

/**
 * After a failover or a restart, Redis may lack the last captures, whose senders have their ids. So when the server is
 * another, every bin skips to its age in microseconds, which no count of captures can have reached.
 */
const FAILOVER = `
local function skipNumbers(id)
  local bin = call('HMGET', binKey(id), 'format', 'received', 'created_at', 'skipped', 'skips')
  if tonumber(bin[1]) ~= FORMAT then return end
  local to = math.max(bin[2] + ${SKIP.least}, micros - bin[3] * 1000)
  local skips = {}
  for skip in string.gmatch(bin[5] or '', '%S+') do skips[#skips + 1] = skip end
  skips[#skips + 1] = bin[2] .. '-' .. int(to)
  call('HSET', binKey(id), 'received', int(to), 'skipped', int((bin[4] or 0) + to - bin[2]),
    'skips', table.concat(skips, ' ', math.max(1, #skips - ${SKIP.kept - 1})))
  announce(id)
end

local function checkServer()
  local info = redis.pcall('INFO', 'server')
  local server = type(info) == 'string' and string.match(info, 'run_id:(%w+)')
  -- Where INFO is forbidden, any new connection may lead to another server.
  if server and server == store[3] or not (server or reconnected) then return end
  -- A first write that takes no memory lets the rest through at maxmemory.
  call('HDEL', STORE, 'server')
  if server then call('HSET', STORE, 'server', server) end
  if store[3] or not server then
    for _, id in ipairs(call('ZRANGE', EXPIRY, 0, -1)) do skipNumbers(id) end
  end
end
`

/** What the scripts that handle requests share. A request's number is text throughout. */
const REQUESTS = `
-- All of a request but its content; nil if there is none.
local function inspect(id, number)
  local found = call('HMGET', requestsKey(id), number .. ':format', number .. ':size', number .. ':claim')
  if not found[1] then return nil end
  return { number = number, format = found[1], newer = tonumber(found[1]) > FORMAT,
    size = tonumber(found[2] or 0) or 0, claim = found[3] }
end

local function newerRequest(bin, request) return { 'newer_request', request.format, bin.epoch, request.number } end

-- The bin and its request, or nil and the refusal.
local function locate(id, epoch, number)
  local bin, refusal = open(id)
  if not bin then return nil, refusal end
  local request = bin.epoch == epoch and inspect(id, number)
  if not request or request.claim then return nil, { 'unknown_request', epoch, number } end
  if request.newer then return nil, newerRequest(bin, request) end
  return bin, request
end

local function requestRow(bin, request)
  local n = request.number
  if request.newer then return { request.format, bin.epoch, n } end
  local content = call('HMGET', requestsKey(bin.id), n .. ':facts', n .. ':body', n .. ':replays')
  return { request.format, bin.epoch, n, content[1], content[2], content[3] or '' }
end

-- The oldest requests that nobody has claimed, or nil and the refusal if one of them is not ours to remove.
local function oldest(bin, count)
  local found, rank = {}, 0
  while #found < count do
    local number = call('ZRANGE', orderKey(bin.id), rank, rank)[1]
    if not number then break end
    local request = inspect(bin.id, number)
    if request and not request.claim then
      if request.newer then return nil, newerRequest(bin, request) end
      found[#found + 1] = request
    end
    rank = rank + 1
  end
  return found
end

local function discard(id, request)
  local n = request.number
  call('HDEL', requestsKey(id), n .. ':format', n .. ':size', n .. ':facts', n .. ':body', n .. ':replays', n .. ':claim')
  call('ZREM', orderKey(id), n)
  if not request.claim then call('HINCRBY', binKey(id), 'count', -1) end
  account(id, -request.size)
end

-- Ends a claim, and puts its request back if it still has it.
local function release(token)
  local number, id = string.match(call('HGET', CLAIMS, token) or '', '^%d+ (%d+) (.+)$')
  if not id then return end
  call('HDEL', CLAIMS, token)
  if call('HGET', requestsKey(id), number .. ':claim') ~= token then return end
  call('HDEL', requestsKey(id), number .. ':claim')
  call('HINCRBY', binKey(id), 'count', 1)
  announce(id)
end
`

/** After this long, the pod that holds a claim is taken for dead. */
const LEASE_MS = DELIVERY_MS + 10_000

/** The commands that the scripts cannot do without, apart from SELECT and TIME, with which each begins. */
export const COMMANDS = [
  ...['HDEL', 'HGET', 'HGETALL', 'HINCRBY', 'HMGET', 'HSET', 'HSETNX', 'UNLINK', 'ZADD', 'ZCARD', 'ZRANGE'],
  ...['ZRANGEBYSCORE', 'ZREM', 'ZREMRANGEBYRANK', 'ZREVRANGE', 'ZREVRANGEBYSCORE', 'ZSCORE'],
]

export const SCRIPTS = {
  createBin: `${COMMON}${FAILOVER}
checkServer()
local id, epoch, ttl, response = unpack(args)
local bin, refusal = open(id)
if bin then return { 'taken' } end
if refusal[1] == 'newer_bin' then return refusal end
bin, refusal = create(id, epoch, ttl, response, 0)
return refusal or { 'ok', binRow(bin) }`,

  listBins: `${COMMON}
local rows = { 'ok' }
for _, id in ipairs(call('ZREVRANGE', USED, 0, -1)) do
  local bin, refusal = open(id)
  if bin then rows[#rows + 1] = binRow(bin)
  elseif refusal[1] == 'newer_bin' then rows[#rows + 1] = { refusal[2], id } end
end
return rows`,

  getBin: `${COMMON}
local bin, refusal = open(args[1])
return refusal or { 'ok', binRow(bin) }`,

  deleteBin: `${COMMON}
local bin, refusal = open(args[1])
if not bin then return refusal end
removeBin(bin.id)
return { 'ok' }`,

  appendRequest: `${COMMON}${FAILOVER}${REQUESTS}
checkServer()
local id, facts, body, newEpoch, ttl, response = unpack(args)
local size = #facts + #body
local bin, refusal = open(id)
if not bin and newEpoch and refusal[1] ~= 'newer_bin' then bin, refusal = create(id, newEpoch, ttl, response, size) end
if not bin then return refusal end

local dropped, refusal = oldest(bin, bin.count + 1 - maxRequests)
if not dropped then return refusal end
local freed = 0
for _, request in ipairs(dropped) do freed = freed + request.size end
refusal = noRoom(size, freed)
if refusal then return refusal end

-- Redis applies maxmemory only to a script's first write, so that is the one that takes memory.
local n = int(bin.received + 1)
call('HSET', requestsKey(id), n .. ':format', FORMAT, n .. ':size', int(size), n .. ':facts', facts, n .. ':body', body)
call('ZADD', orderKey(id), n, n)
call('HSET', binKey(id), 'received', n, 'count', int(bin.count + 1), 'dropped', int(bin.dropped + #dropped))
account(id, size)
for _, request in ipairs(dropped) do discard(id, request) end
touch(id)
announce(id, size <= ${MAX_ANNOUNCED_SIZE} and
  FORMAT .. ' ' .. bin.epoch .. ' ' .. n .. ' ' .. #facts .. '\\n' .. facts .. body)
return { 'ok', bin.epoch, n, bin.response }`,

  pageRequests: `${COMMON}${REQUESTS}
local id, order, beyond, limit, pageBytes = args[1], args[2], '(' .. args[3], tonumber(args[4]), tonumber(args[5])
local bin, refusal = open(id)
if not bin then return refusal end
local command, far = 'ZRANGEBYSCORE', '+inf'
if order == 'newest' then command, far = 'ZREVRANGEBYSCORE', '-inf' end

local rows, bytes = {}, 0
repeat
  local numbers = call(command, orderKey(id), beyond, far, 'LIMIT', 0, limit + 1)
  for _, number in ipairs(numbers) do
    local request = inspect(id, number)
    if request and not (request.claim and order == 'newest') then
      bytes = bytes + request.size
      if #rows == limit or (#rows > 0 and bytes > pageBytes) then return { 'ok', binRow(bin), rows, 'more' } end
      rows[#rows + 1] = requestRow(bin, request)
    end
    beyond = '(' .. number
  end
until #numbers <= limit
return { 'ok', binRow(bin), rows }`,

  getRequest: `${COMMON}${REQUESTS}
local bin, found = locate(unpack(args))
return bin and { 'ok', requestRow(bin, found) } or found`,

  deleteRequest: `${COMMON}${REQUESTS}
local bin, found = locate(unpack(args))
if not bin then return found end
discard(bin.id, found)
return { 'ok' }`,

  addReplay: `${COMMON}${REQUESTS}
local id, epoch, n, replay = unpack(args)
local bin, found = locate(id, epoch, n)
if not bin then return found end
local before, lines = call('HGET', requestsKey(id), n .. ':replays') or '', {}
for line in string.gmatch(before, '[^\\n]+') do lines[#lines + 1] = line end
lines[#lines + 1] = replay
local after = table.concat(lines, '\\n', math.max(1, #lines - ${MAX_REPLAYS - 1}))
local growth = #after - #before
local refusal = noRoom(growth, 0)
if refusal then return refusal end
call('HSET', requestsKey(id), n .. ':replays', after, n .. ':size', int(found.size + growth))
account(id, growth)
return { 'ok' }`,

  claimOldest: `${COMMON}${REQUESTS}
local id, token = unpack(args)
local bin, refusal = open(id)
if not bin then return refusal end
local found, refusal = oldest(bin, 1)
if not found then return refusal end
local request = found[1]
if not request then return { 'ok' } end

-- A first write that takes no memory lets the rest through at maxmemory, so that shifts can empty a full Redis.
call('ZREM', USED, id)
touch(id)
call('HSET', requestsKey(id), request.number .. ':claim', token)
call('HSET', CLAIMS, token, int(now + ${LEASE_MS}) .. ' ' .. request.number .. ' ' .. id)
call('HINCRBY', binKey(id), 'count', -1)
return { 'ok', requestRow(bin, request) }`,

  // Confirming and releasing can be repeated, so a pod that got no answer just sends them again.
  // This removes the request even if the lease ran out meanwhile, which spares a second delivery.
  confirmClaim: `${COMMON}${REQUESTS}
local id, token, epoch, number = unpack(args)
call('HDEL', CLAIMS, token)
local bin = open(id)
local request = bin and bin.epoch == epoch and inspect(id, number)
if request and not request.newer then discard(id, request) end
return { 'ok' }`,

  releaseClaim: `${COMMON}${REQUESTS}
release(args[2])
return { 'ok' }`,

  maintenance: `${COMMON}${FAILOVER}${REQUESTS}
local forbidden = {}
for command in string.gmatch('${COMMANDS.join(' ')}', '%S+') do
  -- Redis 6 has no such function.
  local asked, allowed = pcall(function() return redis.acl_check_cmd(command, STORE) end)
  if asked and not allowed then forbidden[#forbidden + 1] = command end
end
if #forbidden > 0 then return { err = 'NOPERM (in ' .. table.concat(forbidden, ' ') .. ')' } end

-- This changes nothing once it is set, but is refused whenever a capture would be. A full Redis is still cleaned up.
local probe = redis.pcall('HSETNX', STORE, 'format', FORMAT)
local refused = type(probe) == 'table' and probe
if refused and not string.find(refused.err, 'OOM ') then return refused end
checkServer()
expireAll()
local claims = args[1] == 'leases' and call('HGETALL', CLAIMS) or {}
for i = 1, #claims, 2 do
  if tonumber(string.match(claims[i + 1], '^%d+') or now) < now then release(claims[i]) end
end
return { 'ok', refused and refused.err or '' }`,
}
