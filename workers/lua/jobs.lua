-- What clients do with jobs.

local function find_job(id)
  return load('job', id) or refuse('MISSING', 'No job has this id. Finished jobs expire.')
end

-- The job that this call made before: under the same Idempotency-Key, or on a broken connection.
local function replay(args)
  local id = args.key and redis.call('GET', key('idempotency', args.key)) or args.id
  local job = id and load('job', id)
  if job and job.fingerprint ~= args.fingerprint then
    refuse('REUSED', 'This Idempotency-Key came with another body before. Use a new key.')
  end
  return job
end

-- Refuse a body that the queue has no room for, counting the room that `replaced` will free.
local function check_room(args, replaced)
  if redis.call('ZCARD', key('line')) - (replaced and 1 or 0) >= args.max_queued_jobs then
    refuse('FULL', 'The queue holds its limit of %d jobs.', args.max_queued_jobs)
  end
  local held = total('bytes:unfinished') - (replaced and replaced.bytes or 0)
  if held + args.bytes > args.max_queued_bytes then
    refuse('FULL', 'Unfinished jobs hold %d of the %d bytes allowed, and this one needs %d.',
      held, args.max_queued_bytes, args.bytes)
  end
end

-- `job` holds any fields that only a network's job has.
local function enqueue(args, body, job, replaced)
  local number = add('submitted', 1)
  job.id, job.number, job.place = args.id, number, replaced and replaced.place or number
  job.submitted_at, job.attempts, job.losses = now, 0, 0
  job.bytes, job.keep_ms = args.bytes, args.keep_ms
  job.key, job.fingerprint = args.key, args.fingerprint
  if body then
    redis.call('SET', key('body', job.id), body)
  else
    redis.call('RENAME', STAGED, key('body', job.id))
  end
  if job.key then redis.call('SET', key('idempotency', job.key), job.id) end
  redis.call('ZADD', key('jobs'), number, job.id)
  add('bytes:unfinished', args.bytes)
  move(job, 'queued')
  if not replaced then wake() end
  return job
end

local function submit(args, body)
  local job = replay(args)
  if job then return shown(job) end
  check_room(args)
  return shown(enqueue(args, body, {}))
end

local function read_job(args) return shown(find_job(args.id)) end

local function cancel(args)
  local job = find_job(args.id)
  if unfinished(job) then conclude(job, 'cancelled') end
  return shown(job)
end

local function list_jobs(args)
  local index = args.status and key('jobs', args.status) or key('jobs')
  local from = args.before and '(' .. args.before or '+inf'
  local jobs = redis.call('ZRANGE', index, from, '-inf', 'BYSCORE', 'REV', 'LIMIT', 0, args.limit)
  for at, id in ipairs(jobs) do jobs[at] = redis.call('GET', key('job', id)) end
  return jobs
end
