-- All-or-nothing writes. Redis runs a script without interruption, but never rolls one back.
-- So an operation only reads and plans: its writes wait in a list. `transact` makes them once the
-- operation has returned and every one of them is known to be possible.
--
-- `redis.call` is therefore for reading only, and sees the store as it was before the script.
-- `load` and `total` do see what the operation has planned so far.
-- Constants that no Lua file defines come from workers/scripts.py.

local function key(kind, id)
  return id and 'underlay:' .. kind .. ':' .. id or 'underlay:' .. kind
end

-- End the script with an error. REFUSALS in workers/scripts.py maps `reason` to an exception.
local function refuse(reason, ...) error({err = reason .. ' ' .. string.format(...)}) end

local planned = {}

local function write(...) planned[#planned + 1] = {...} end

-- Records are JSON objects. Each is decoded once, so all who load it share one table.
local records, unsaved = {}, {}

local function load(kind, id)
  local name = key(kind, id)
  if records[name] == nil then
    local text = redis.call('GET', name)
    local record = text and cjson.decode(text)
    if record and not (type(record.format) == 'number' and record.format <= FORMAT) then
      refuse('FORMAT', 'A stored %s has format %s, and this release reads up to %d.',
        kind, tostring(record.format), FORMAT)
    end
    records[name] = record
  end
  return records[name] or nil
end

local function save(kind, id, record)
  record.format = FORMAT
  records[key(kind, id)], unsaved[key(kind, id)] = record, record
end

local function discard(kind, id)
  records[key(kind, id)], unsaved[key(kind, id)] = false, nil
  write('UNLINK', key(kind, id))
end

-- Totals are the whole numbers in one hash: counters, histograms and the bytes that limits count.
local new_totals = {}

local function total(name)
  return new_totals[name] or tonumber(redis.call('HGET', key('totals'), name)) or 0
end

local function set_total(name, value) new_totals[name] = value end

local function add(name, amount)
  if amount ~= 0 then set_total(name, total(name) + amount) end
  return total(name)
end

-- The type that each command needs its key to have. The other commands take any.
local KEY_TYPES = {
  HDEL = 'hash', HSET = 'hash', LPUSH = 'list', LTRIM = 'list', RPUSH = 'list',
  ZADD = 'zset', ZPOPMIN = 'zset', ZREM = 'zset', ZREMRANGEBYSCORE = 'zset',
}

local function check_permitted(command, ...)
  if redis.acl_check_cmd(command, ...) then return end
  local target = string.match(... or '', '^underlay:.*')
  refuse('DENIED', 'this user may not run %s%s', command, target and ' on ' .. target or '')
end

local function check_possible(command, target, ...)
  check_permitted(command, target, ...)
  if KEY_TYPES[command] then
    local found = redis.call('TYPE', target).ok
    if found ~= 'none' and found ~= KEY_TYPES[command] then
      refuse('FOREIGN', 'The key %s holds a %s, which Underlay did not put there.', target, found)
    end
  end
end

-- A blob is a body, a result or a warm start. A small one comes as an argument, its `text`. A large
-- one is under the key `staged`, where the caller's transaction has just put it.
local function blob(args, number)
  local text, staged_bytes = ARGV[number + 1], args.staged and args.staged[number] or 0
  if staged_bytes > 0 then return {bytes = staged_bytes, staged = key('staged', number)} end
  return text and {bytes = #text, text = text}
end

local function write_blob(name, content)
  if content.text then return write('SET', name, content.text) end
  check_permitted('MULTI')  -- Without it, what is staged could be another caller's.
  assert(redis.call('STRLEN', content.staged) == content.bytes, 'the blob was not staged')
  write('RENAME', content.staged, name)
end

local function transact(operation, args)
  local reply = operation(args, blob(args, 1), blob(args, 2))
  if args.replicas then
    -- The caller's WAIT covers only this connection's writes. So write something even when the
    -- answer is a job or a result stored earlier, which the replicas may still lack.
    check_permitted('WAIT', 0, 0)
    add('replicated', 1)
  end
  for name, record in pairs(unsaved) do write('SET', name, cjson.encode(record)) end
  local update = {}
  for name, value in pairs(new_totals) do
    update[#update + 1] = name
    update[#update + 1] = string.format('%d', value)
  end
  if #update > 0 then write('HSET', key('totals'), unpack(update)) end
  for _, command in ipairs(planned) do check_possible(unpack(command)) end
  for _, command in ipairs(planned) do redis.call(unpack(command)) end
  return reply
end
