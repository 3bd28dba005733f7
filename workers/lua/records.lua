-- The stored records and the steps that every operation shares. See docs/architecture.md.
-- The constants that are not defined here come from workers/scripts.py.

local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local function key(...) return 'underlay:' .. table.concat({...}, ':') end

local function refuse(reason, ...) error({err = reason .. ' ' .. string.format(...)}) end

local function load(kind, id)
  local text = redis.call('GET', key(kind, id))
  if not text then return nil end
  local record = cjson.decode(text)
  if record.format ~= FORMAT and record.format ~= 1 then
    refuse('FORMAT', 'A stored %s has format %s, and this release reads up to %d.',
      kind, tostring(record.format), FORMAT)
  end
  return record
end

local function save(kind, id, record)
  record.format = FORMAT
  redis.call('SET', key(kind, id), cjson.encode(record))
end

local function add(total, amount) return redis.call('HINCRBY', key('totals'), total, amount) end

local function total(name) return tonumber(redis.call('HGET', key('totals'), name)) or 0 end

-- A histogram whose buckets end at 1, 2, 4, ... ms.
local function observe(name, ms)
  local bucket = 0
  while 2 ^ bucket < ms do bucket = bucket + 1 end
  add(name .. ':' .. bucket, 1)
  add(name .. ':ms', math.max(ms, 0))
end

-- A Celery message (protocol 2), written here so that it is stored with the job or not at all.
local woken = 0
local function wake()
  woken = woken + 1
  local id = table.concat({clock[1], clock[2], woken}, '-')
  redis.call('LPUSH', WAKEUPS, cjson.encode({
    body = '[[], {}, {}]',
    ['content-type'] = 'application/json',
    ['content-encoding'] = 'utf-8',
    headers = {lang = 'py', task = TASK, id = id},
    properties = {delivery_tag = id, delivery_info = {exchange = '', routing_key = WAKEUPS}},
  }))
end

-- The only way that a job's status changes, so that the indexes always agree with it.
local function move(job, status)
  if job.status then redis.call('ZREM', key('jobs', job.status), job.id) end
  if job.status == 'queued' then redis.call('ZREM', key('line'), job.id) end
  if job.status == 'running' then
    redis.call('ZREM', key('leases'), job.id)
    local process = job.worker .. ':' .. job.pid
    if redis.call('HGET', key('holders'), process) == job.id then
      redis.call('HDEL', key('holders'), process)
    end
  end
  if status == 'queued' then redis.call('ZADD', key('line'), job.place, job.id) end
  redis.call('ZADD', key('jobs', status), job.number, job.id)
  job.status = status
  save('job', job.id, job)
end

local function unfinished(job) return job.status == 'queued' or job.status == 'running' end

-- The network that a job solves, unless it has been deleted since.
local function network_of(job)
  local network = job.network and load('network', job.network.name)
  return network and network.first_version <= job.network.version and network or nil
end

local function last_job(network) return network.ended_job or load('job', network.job) end

-- A job's body is a whole request, or else the last of some `edits` to the body of its `base`.
local function base_of(job) return job.base or job.id end

-- The jobs whose bodies, in order, make up this job's request.
local function chain_of(job)
  local chain = job.edits and redis.call('LRANGE', key('edits', job.base), 0, job.edits - 1) or {}
  table.insert(chain, 1, base_of(job))
  return chain
end

-- Delete a chain that its network has left, unless a worker may have yet to read it.
local function release(base)
  for _, id in ipairs(redis.call('ZRANGE', key('leases'), 0, -1)) do
    if base_of(load('job', id)) == base then return end
  end
  for _, id in ipairs(redis.call('LRANGE', key('edits', base), 0, -1)) do
    redis.call('UNLINK', key('body', id))
  end
  redis.call('UNLINK', key('body', base), key('edits', base))
end

local function conclude(job, status, result, start)
  add('bytes:unfinished', -job.bytes)
  job.bytes = #(result or '') + 1024  -- the record and its index entries take about 1 KiB
  job.finished_at = now
  add('bytes:finished', job.bytes)
  add('ended:' .. (job.superseded_by and 'superseded' or status), 1)
  move(job, status)
  redis.call('ZADD', key('expiry'), now + job.keep_ms, job.id)
  if result then redis.call('SET', key('result', job.id), result) end

  local network = network_of(job)
  if network then
    if result and job.network.version > (network.solved_version or 0) then
      network.solved_version = job.network.version
      redis.call('COPY', key('result', job.id), key('allocation', network.name), 'REPLACE')
      if start then redis.call('SET', key('start', network.name), start) end
      redis.call('PUBLISH', EVENTS, 'network:' .. network.name)
    end
    -- A copy, because a network outlives its job.
    if network.job == job.id then network.ended_job = job end
    save('network', network.name, network)
  end
  if not job.network then
    redis.call('UNLINK', key('body', job.id))
  elseif not (network and base_of(last_job(network)) == base_of(job)) then
    release(base_of(job))
  end
  -- A small result travels with its event, which saves the waiting client a round trip.
  local small = result and #result <= LUA_BYTES
  local news = small and '\n' .. cjson.encode(job) .. '\n' .. result or ''
  redis.call('PUBLISH', EVENTS, 'job:' .. job.id .. news)
end

local function shown(job)
  return {cjson.encode(job), job.status == 'succeeded' and redis.call('GET', key('result', job.id))}
end
