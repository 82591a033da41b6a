-- Levels and metrics for gate.cfg. HAProxy does the queueing. It is never reloaded, since the old and the new
-- process would each give the function a full share of requests: this script rereads gate.table instead.

local TABLE = os.getenv("GATE_FOLDER") .. "/gate.table"
local MAX_QUEUE = tonumber(os.getenv("GATE_MAX_QUEUE"))
local REFUSED, LAST_CLASS = -1, 2047
local REREAD_MS, QUIET_SECONDS, LONGEST_DRAIN_SECONDS = 200, 2, 25

local function new_flow(labels)
    return {labels = labels, draws = {}, present = 0, arrived = 0, refused = 0, finished = 0, seconds = 0}
end

local flows, flow_count, table_text = {}, 0, nil
local stranger = new_flow() -- stands for every port that the table does not name
local present, last_activity, drain_until = 0, 0, 0

local function now()
    local time = core.now()
    return time.sec + time.usec / 1e6
end

local function read_table()
    local file = io.open(TABLE)
    if not file then return end
    local text = file:read("a")
    file:close()
    if not text or text == table_text then return end
    local fresh, count = {}, 0
    for port, state, pool, service, vnf, draws in text:gmatch("(%d+) (%a+) (%S+) (%S+) (%S+) ([^\n]+)\n") do
        local labels = string.format('{vnfpool="%s",networkservice="%s",vnf="%s"}', pool, service, vnf)
        local known = flows[tonumber(port)]
        local flow = known and known.labels == labels and known or new_flow(labels)
        local parsed = {}
        for level, bound in draws:gmatch("(%d+):(%S+)") do
            parsed[#parsed + 1] = {level = tonumber(level), bound = tonumber(bound)}
        end
        flow.draws, flow.serving = parsed, state == "serving"
        fresh[tonumber(port)], count = flow, count + 1
    end
    flows, flow_count, table_text = fresh, count, text
end

local function draw_level(flow)
    local draw, level = math.random(), LAST_CLASS
    for _, choice in ipairs(flow.draws) do
        level = choice.level
        if draw < choice.bound then break end
    end
    return level
end

-- The queue's second half is divided evenly, so that a flow that floods cannot get the others refused.
local function has_room(flow, queued)
    return queued < MAX_QUEUE / 2 or (queued < MAX_QUEUE and flow.present < MAX_QUEUE / 2 / (flow_count + 1))
end

core.register_fetches("arrive", function(txn)
    local flow = flows[txn.f:dst_port()] or stranger
    flow.arrived, last_activity = flow.arrived + 1, now()
    if not has_room(flow, txn.f:queue("function")) then
        flow.refused = flow.refused + 1
        return REFUSED
    end
    flow.present, present = flow.present + 1, present + 1
    txn:set_priv({flow = flow, since = last_activity})
    return draw_level(flow)
end)

core.register_fetches("leave", function(txn)
    local visit = txn:get_priv()
    if visit then
        local flow = visit.flow
        txn:set_priv(nil)
        flow.present, present, last_activity = flow.present - 1, present - 1, now()
        flow.finished, flow.seconds = flow.finished + 1, flow.seconds + last_activity - visit.since
    end
    return ""
end)

-- A connection that is kept alive would go on reaching this pod after its Service points elsewhere.
core.register_fetches("moving", function(txn)
    return now() < drain_until or not (flows[txn.f:dst_port()] or stranger).serving
end)

local function answer(applet, status, body)
    applet:set_status(status)
    applet:add_header("content-type", "text/plain; version=0.0.4")
    applet:add_header("content-length", #body)
    applet:start_response()
    applet:send(body)
end

local METRICS = {
    {"vnfshare_flow_requests_total", "counter", "Requests that arrived.", {[""] = "arrived"}},
    {"vnfshare_flow_refused_total", "counter", "Requests that found the queue full.", {[""] = "refused"}},
    {"vnfshare_flow_duration_seconds", "summary", "Time queued and served.", {_sum = "seconds", _count = "finished"}},
}

core.register_service("metrics", "http", function(applet)
    local lines = {}
    for _, metric in ipairs(METRICS) do
        local name, kind, help, fields = table.unpack(metric)
        lines[#lines + 1] = string.format("# HELP %s %s\n# TYPE %s %s\n", name, help, name, kind)
        for _, flow in pairs(flows) do
            for suffix, field in pairs(fields) do
                lines[#lines + 1] = string.format("%s%s%s %s\n", name, suffix, flow.labels, flow[field])
            end
        end
    end
    answer(applet, 200, table.concat(lines))
end)

-- Not a health check on the server: one that failed under load would make HAProxy refuse the whole queue.
core.register_service("ready", "http", function(applet)
    local socket = core.tcp()
    socket:settimeout(2)
    local listens = socket:connect("127.0.0.1", tonumber(os.getenv("GATE_FUNCTION_PORT")))
    socket:close()
    answer(applet, listens and 200 or 503, listens and "ready\n" or "the function does not listen\n")
end)

core.register_service("drain", "http", function(applet)
    local start = now()
    repeat
        drain_until = now() + QUIET_SECONDS
        core.msleep(100)
        local idle = present == 0 and now() - math.max(start, last_activity) >= QUIET_SECONDS
    until idle or now() - start >= LONGEST_DRAIN_SECONDS
    answer(applet, 200, string.format("%d requests left\n", present))
end)

read_table()
core.register_task(function()
    while true do
        core.msleep(REREAD_MS)
        read_table()
    end
end)
