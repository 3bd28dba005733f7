-- What workers do: claim a job under a lease, renew the lease, and finish or hand back the job.

local function extend_lease(id, args) write('ZADD', key('leases'), now + args.lease_ms, id) end

local function is_consuming(worker)
  return (tonumber(redis.call('ZSCORE', key('workers'), worker)) or 0) > now
end

local function solved_version_for(job) return (network_of(job) or {}).solved_version or 0 end

-- A solver is either woken by Celery, or has `waited` for a wake-up itself.
local function claim(args)
  local id = redis.call('ZRANGE', key('line'), 0, 0)[1]
  if not id then return nil end
  if not args.waited then
    check_script_permissions()
  elseif not is_consuming(args.worker) then  -- It is stopping, silent, or short of permissions.
    return send_wakeup()  -- for another worker, in place of the one that this solver took
  end
  local job = load('job', id)
  if job.attempts == 0 then observe('wait', now - job.submitted_at) end
  job.attempts, job.started_at = job.attempts + 1, now
  job.worker, job.pid = args.worker, args.pid
  set_status(job, 'running')
  write('HSET', key('holders'), args.worker .. ':' .. args.pid, id)
  extend_lease(id, args)
  local lease = {job = id, attempt = job.attempts, chain = chain_of(job)}
  lease.network, lease.solved_version = job.network and job.network.name, solved_version_for(job)
  local small = not job.network and job.bytes <= LUA_BYTES
  return {cjson.encode(lease), small and redis.call('GET', key('body', id))}
end

-- The job, if the caller still holds its lease. The attempt's number is the fencing token.
local function leased_job(args)
  local job = load('job', args.id)
  return job and job.status == 'running' and job.attempts == args.attempt and job or nil
end

local function renew(args)
  if not leased_job(args) then return 0 end
  extend_lease(args.id, args)
  return 1
end

-- A history item tells what has changed `since` a solved version. If another has been solved
-- meanwhile, nothing is stored, and the reply is that version and whether it is later than the job's.
local function finish(args, result, warm_start)
  local job = leased_job(args)
  if not job then return 0 end
  local newest = args.since and solved_version_for(job)
  if newest ~= args.since then return {newest, newest > job.network.version and 1 or 0} end
  job.error = args.error
  observe('solve', now - job.started_at)
  local solved = result and {result = result, warm_start = warm_start, history_item = args.item}
  end_job(job, solved and 'succeeded' or 'failed', solved)
  return 1
end

-- Put a running job back at its place in the queue, unless its network has moved on or gone.
local function requeue(job)
  local network = network_of(job)
  if job.network and not (network and network.job == job.id) then
    job.superseded_by = network and network.job
    return end_job(job, 'cancelled')
  end
  job.started_at = nil
  add('retries', 1)
  set_status(job, 'queued')
  send_wakeup()
end

local function hand_back(args)
  local ids = {}
  for _, job in ipairs(running_jobs()) do
    if job.worker == args.worker then
      requeue(job)
      table.insert(ids, job.id)
    end
  end
  return ids
end

-- Count the worker as consuming, and renew the latest lease of each of its `busy` processes.
local function check_in(args)
  check_client_permissions()
  check_permitted('BRPOP', WAKEUPS, 0)
  write('ZADD', key('workers'), now + args.lease_ms, args.worker)
  for _, pid in ipairs(args.busy) do
    local id = redis.call('HGET', key('holders'), args.worker .. ':' .. pid)
    if id then extend_lease(id, args) end
  end
end

local function check_out(args) write('ZREM', key('workers'), args.worker) end
