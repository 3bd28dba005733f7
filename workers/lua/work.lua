-- What workers do with jobs, and the sweep that repairs whatever a crash left behind.

local MAX_ATTEMPTS = 5
local BATCH = 1000  -- bounds the time for which one sweep holds the server
local OUTAGE_MS = 3000

local function claim(args)
  local id = redis.call('ZRANGE', key('line'), 0, 0)[1]
  if not id then return nil end
  local job = load('job', id)
  if job.attempts == 0 then observe('wait', now - job.submitted_at) end
  job.attempts, job.started_at = job.attempts + 1, now
  job.worker, job.pid = args.worker, args.pid
  move(job, 'running')
  redis.call('HSET', key('holders'), args.worker .. ':' .. args.pid, id)
  redis.call('ZADD', key('leases'), now + args.lease_ms, id)
  local claimed = {job = id, attempt = job.attempts, chain = chain_of(job)}
  claimed.network = job.network and job.network.name
  local small = not job.network and job.bytes <= LUA_BYTES
  return {cjson.encode(claimed), small and redis.call('GET', key('body', id))}
end

-- The attempt's number is the fencing token: only the newest attempt may touch a job.
local function held(args)
  local job = load('job', args.id)
  return job and job.status == 'running' and job.attempts == args.attempt and job or nil
end

local function renew(args)
  if not held(args) then return 0 end
  redis.call('ZADD', key('leases'), now + args.lease_ms, args.id)
  return 1
end

local function finish(args, result, start)
  local job = held(args)
  if not job then return 0 end
  job.error = args.error
  observe('solve', now - job.started_at)
  conclude(job, result and 'succeeded' or 'failed', result, start)
  return 1
end

local function requeue(job)
  local network = network_of(job)
  if job.network and not (network and network.job == job.id) then
    job.superseded_by = network and network.job
    return conclude(job, 'cancelled')
  end
  job.started_at = nil
  add('retries', 1)
  move(job, 'queued')
  wake()
end

local function check_in(args)
  redis.call('ZADD', key('workers'), now + args.lease_ms, args.worker)
  for _, pid in ipairs(args.busy) do
    local id = redis.call('HGET', key('holders'), args.worker .. ':' .. pid)
    if id then redis.call('ZADD', key('leases'), now + args.lease_ms, id) end
  end
end

local function check_out(args) redis.call('ZREM', key('workers'), args.worker) end

local function hand_back(args)
  local ids = {}
  for _, id in ipairs(redis.call('ZRANGE', key('leases'), 0, -1)) do
    local job = load('job', id)
    if job.worker == args.worker then
      requeue(job)
      table.insert(ids, id)
    end
  end
  return ids
end

local function due(index)
  return redis.call('ZRANGE', key(index), '-inf', now, 'BYSCORE', 'LIMIT', 0, BATCH)
end

local function recover_leases()
  -- No sweep for a while means that the store was away, so nobody could renew. Give them time.
  if now - total('swept_at') > OUTAGE_MS then
    for _, id in ipairs(redis.call('ZRANGE', key('leases'), 0, -1)) do
      redis.call('ZADD', key('leases'), 'GT', now + OUTAGE_MS, id)
    end
  end
  redis.call('HSET', key('totals'), 'swept_at', now)
  local lost = due('leases')
  for _, id in ipairs(lost) do
    local job = load('job', id)
    job.losses = job.losses + 1
    if job.losses < MAX_ATTEMPTS then
      requeue(job)
    else
      job.error = {kind = 'worker-lost', detail = string.format(
        'The worker died or fell silent in %d attempts at this job. It may need more memory than '
        .. 'the worker has.', job.losses)}
      conclude(job, 'failed')
    end
  end
  return lost
end

-- One wake-up for each queued job, however many a crash swallowed or doubled.
local function balance_wakeups()
  local missing = redis.call('ZCARD', key('line')) - redis.call('LLEN', WAKEUPS)
  for _ = 1, math.min(missing, BATCH) do wake() end
  if missing < 0 then redis.call('LTRIM', WAKEUPS, -missing, -1) end
end

local function forget(id)
  local job = load('job', id)
  redis.call('UNLINK', key('job', id), key('result', id))
  if job.key then redis.call('UNLINK', key('idempotency', job.key)) end
  for _, index in ipairs({key('jobs'), key('jobs', job.status), key('expiry')}) do
    redis.call('ZREM', index, id)
  end
  add('bytes:finished', -job.bytes)
end

local function expire(max_bytes)
  for _, id in ipairs(due('expiry')) do forget(id) end
  for _ = 1, BATCH do
    if not max_bytes or total('bytes:finished') <= max_bytes then break end
    forget(redis.call('ZRANGE', key('expiry'), 0, 0)[1])
    add('expired_early', 1)
  end
end

local function sweep(args)
  local lost = recover_leases()
  balance_wakeups()
  expire(args.max_finished_bytes)
  redis.call('ZREMRANGEBYSCORE', key('workers'), '-inf', now)
  return lost
end

local function read_totals()
  local totals = {
    workers = redis.call('ZCOUNT', key('workers'), now, '+inf'),
    queued = redis.call('ZCARD', key('line')),
    running = redis.call('ZCARD', key('leases')),
    networks = redis.call('ZCARD', key('networks')),
  }
  local stored = redis.call('HGETALL', key('totals'))
  for at = 1, #stored, 2 do totals[stored[at]] = tonumber(stored[at + 1]) end
  return cjson.encode(totals)
end
