-- Whether Redis's ACL allows all that the service does. A job is accepted, or claimed, only by a
-- user who could also end it. The least ACL in docs/operations.md grants exactly these.

local KEY_KINDS = {
  'allocation:x', 'allocations:x', 'body:x', 'edits:x', 'expiry', 'histories', 'history:x',
  'holders', 'idempotency:x', 'job:x', 'jobs', 'jobs:x', 'leases', 'line', 'network:x', 'networks',
  'obstacle', 'result:x', 'solved:x', 'staged:x', 'start:x', 'tombstones', 'totals', 'wakeups',
  'workers',
}
-- Each command that takes one key, with the number of further arguments that it needs.
local COMMANDS_ON_A_KEY = {
  GET = 0, HDEL = 1, HGET = 1, HGETALL = 0, HSET = 2, LLEN = 0, LPUSH = 1, LRANGE = 2, LTRIM = 2,
  MGET = 0, RPUSH = 1, SET = 1, STRLEN = 0, TYPE = 0, UNLINK = 0, ZADD = 2, ZCARD = 0, ZCOUNT = 2,
  ZPOPMIN = 0, ZRANGE = 2, ZREM = 1, ZREMRANGEBYSCORE = 2, ZSCORE = 1,
}

-- The values are dummies: nothing is run, and an ACL looks only at commands, keys and channels.
local function check_script_permissions()
  local totals, dummies = key('totals'), {'', ''}
  for command, count in pairs(COMMANDS_ON_A_KEY) do
    check_permitted(command, totals, unpack(dummies, 1, count))
  end
  check_permitted('COPY', totals, totals)
  check_permitted('RENAME', totals, totals)
  check_permitted('PUBLISH', EVENTS, '')
  check_permitted('MULTI')
  check_permitted('EXEC')
  for _, kind in ipairs(KEY_KINDS) do
    check_permitted('SET', key(kind), '', 'GET')  -- needs the right to read and to write
  end
end

local function check_client_permissions()
  check_script_permissions()
  check_permitted('PING')
  check_permitted('EVAL', '', 0)
end

-- Fails wherever a submission would: Redis itself refuses this script when it takes no writes.
local function probe()
  check_client_permissions()
  check_permitted('SUBSCRIBE', EVENTS)
end

-- A worker that may not consume leaves the cause here, for /readyz.
local function report_obstacle(args)
  write('ZREM', key('workers'), args.worker)
  write('SET', key('obstacle'), args.cause, 'PX', args.lease_ms)
end

local function read_obstacle() return redis.call('GET', key('obstacle')) end
