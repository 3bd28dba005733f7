-- The sweep, which repairs what a crash left behind and deletes what has expired, and the totals.

local MAX_ATTEMPTS = 5
local BATCH, NETWORK_BATCH = 1000, 100  -- bound the time for which one sweep holds the server
local OUTAGE_MS = 3000

-- The members of a sorted set whose score, a time, has passed.
local function overdue(index)
  return redis.call('ZRANGE', key(index), '-inf', now, 'BYSCORE', 'LIMIT', 0, BATCH)
end

-- One wake-up for each queued job, however many a crash swallowed or doubled.
local function balance_wakeups()
  local missing = redis.call('ZCARD', key('line')) - redis.call('LLEN', WAKEUPS)
  for _ = 1, math.min(missing, BATCH) do send_wakeup() end
  if missing < 0 then write('LTRIM', WAKEUPS, -missing, -1) end
end

-- Requeue or fail the jobs whose lease has run out, and return their ids.
local function recover_leases()
  local since_last_sweep = now - total('swept_at')
  set_total('swept_at', now)
  -- No sweep for a while means that the store was away, so nobody could renew. Give them time.
  if since_last_sweep > OUTAGE_MS then
    for _, job in ipairs(running_jobs()) do
      write('ZADD', key('leases'), 'GT', now + OUTAGE_MS, job.id)
    end
    return {}
  end
  local lost = overdue('leases')
  for _, id in ipairs(lost) do
    local job = load('job', id)
    job.losses = job.losses + 1
    if job.losses < MAX_ATTEMPTS then
      requeue(job)
    else
      job.error = {kind = 'worker-lost', detail = string.format(
        'The worker died or fell silent in %d attempts at this job. It may need more memory than '
        .. 'the worker has.', job.losses)}
      end_job(job, 'failed')
    end
  end
  return lost
end

local function delete_job(id)
  local job = load('job', id)
  discard('job', id)
  write('UNLINK', key('result', id))
  if job.key then write('UNLINK', key('idempotency', job.key)) end
  for _, index in ipairs({key('jobs'), key('jobs', job.status), key('expiry')}) do
    write('ZREM', index, id)
  end
  add('bytes:finished', -job.bytes)
end

-- Delete the finished jobs whose time is up, and then the oldest until the rest fit `max_bytes`.
-- A job that ended within `spared_ms` stays however large it is, or its poster would never see it.
local function expire_jobs(max_bytes, spared_ms)
  local expired = overdue('expiry')
  for _, id in ipairs(expired) do delete_job(id) end
  if not max_bytes or total('bytes:finished') <= max_bytes then return end
  for _, id in ipairs(redis.call('ZRANGE', key('expiry'), #expired, #expired + BATCH - 1)) do
    if load('job', id).finished_at + spared_ms <= now then
      delete_job(id)
      add('expired_early', 1)
    end
    if total('bytes:finished') <= max_bytes then return end
  end
end

-- Forget older allocations, of the networks that have the most, until all fit `max_bytes`. A
-- history is worth more for its bytes, so it is shortened only if that is not enough.
local function trim_histories(max_bytes)
  local function fits() return total('bytes:allocations') + total('bytes:history') <= max_bytes end
  if not max_bytes or fits() then return end
  local largest = redis.call('ZRANGE', key('histories'), 0, NETWORK_BATCH - 1, 'REV')
  for _, name in ipairs(largest) do
    local network = load_network(name)
    while network.remembered > 1 and not fits() do
      forget_oldest_allocation(network)
      network.forgotten_for_room = network.forgotten_version
      save_network(network)
      add('forgotten_early', 1)
    end
  end
  for _, name in ipairs(largest) do
    local network, forgotten = load_network(name), 0
    while not fits() and forget_oldest_item(network, forgotten) do
      forgotten = forgotten + 1
      save_network(network)
    end
  end
end

-- Only an API passes the limits. A worker's sweep leaves out what depends on them.
local function sweep(args)
  balance_wakeups()
  local lost = recover_leases()
  expire_jobs(args.max_finished_bytes, args.spared_ms)
  trim_histories(args.max_allocation_bytes)
  write('ZREMRANGEBYSCORE', key('workers'), '-inf', now)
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
