-- Levels, places, next hops and metrics for gate.cfg. HAProxy does the queueing. It is never reloaded, since the old
-- and the new process would each give the function a full share of requests: this script rereads its tables instead.
-- What runs for every request is a converter, which costs a fraction of a fetch or an action.

local FOLDER = os.getenv("GATE_FOLDER")
local MAX_QUEUE, CONCURRENCY = tonumber(os.getenv("GATE_MAX_QUEUE")), tonumber(os.getenv("GATE_CONCURRENCY"))
local IS_PROXY = os.getenv("GATE_NEXT_PORT") ~= nil
local LAST_CLASS = 2047
local REREAD_MS, QUIET_SECONDS, LONGEST_DRAIN_SECONDS = 200, 2, 25
local WATCH_MS = 20
local clock, random = core.now, math.random

local function now()
    local time = clock()
    return time.sec + time.usec / 1e6
end

-- Flows ---------------------------------------------------------------------------------------------------------------

local serial = 0

local function new_flow(labels)
    serial = serial + 1
    return {id = serial, labels = labels, mark = "", draws = {}, hops = {}, parameters = {},
        holding = 0, arrived = 0, refused = 0, finished = 0, seconds = 0}
end

-- HAProxy hands a converter its input as text, so by_port and by_id have text for keys.
local by_port, by_id, by_mark, flow_count = {}, {}, {}, 0
local stranger = new_flow() -- stands for every port that the table does not name
local patience = 0.12
local levels_text, routes_text

local function text_of(name)
    local file = io.open(FOLDER .. "/" .. name)
    if not file then return nil end
    local text = file:read("a")
    file:close()
    return text
end

local function decoded(text)
    return (text:gsub("%%(%x%x)", function(hex) return string.char(tonumber(hex, 16)) end))
end

local function labels_of(pool, service, vnf)
    return string.format('{vnfpool="%s",networkservice="%s",vnf="%s"}', pool, service, vnf)
end

local function read_levels(text)
    local ports, ids, count = {}, {}, 0
    for port, state, pool, service, vnf, draws in text:gmatch("(%d+) (%a+) (%S+) (%S+) (%S+) ([^\n]+)\n") do
        local labels, known = labels_of(pool, service, vnf), by_port[port]
        local flow = known and known.labels == labels and known or new_flow(labels)
        local parsed = {}
        for level, bound in draws:gmatch("(%d+):(%S+)") do
            parsed[#parsed + 1] = {level = level, bound = tonumber(bound)}
        end
        flow.draws, flow.serving = parsed, state == "serving"
        ports[port], ids[tostring(flow.id)], count = flow, flow, count + 1
    end
    by_port, by_id, flow_count = ports, ids, count
end

local function read_routes(text)
    local marks = {}
    patience = tonumber(text:match("^patience (%S+)")) or patience
    for port, pool, service, vnf, mark, key, rest in text:gmatch("\n(%d+) (%S+) (%S+) (%S+) (%x+) (%x+)([^\n]*)") do
        local flow = by_port[port]
        if flow and flow.labels == labels_of(pool, service, vnf) then
            local hops, parameters = {}, {}
            for bound, target in rest:gmatch(" to=([^,]+),(%S+)") do
                hops[#hops + 1] = {bound = tonumber(bound), target = target}
            end
            for name, value in rest:gmatch(" set=([^,]+),(%S*)") do
                parameters[name] = decoded(value)
            end
            flow.mark, flow.key, flow.hops, flow.parameters, marks[mark] = mark, key, hops, parameters, flow
        end
    end
    by_mark = marks
end

local function read_tables()
    local levels, routes = text_of("gate.table"), text_of("gate.routes") or ""
    if not levels or (levels == levels_text and routes == routes_text) then return end
    read_levels(levels)
    read_routes(routes)
    levels_text, routes_text = levels, routes
end

local function draw(choices)
    local count = #choices
    if count > 1 then
        local number = random()
        for position = 1, count - 1 do
            if number < choices[position].bound then return choices[position] end
        end
    end
    return choices[count]
end

-- Places --------------------------------------------------------------------------------------------------------------
-- A visit holds a place in the queue or the function, unless it has gone on or has become a stream.
-- HAProxy counts those too, so its limit is raised by their number.

local visits, watched, visit_count = {}, {}, 0
local present, placeless, last_activity, last_progress, drain_until = 0, 0, 0, 0, 0
local server, set_maxconn, is_watching
local LIMITS = setmetatable({}, {__index = function(limits, extra)
    limits[extra] = tostring(CONCURRENCY + extra)
    return limits[extra]
end})

local function change_placeless(visit, step, time)
    local before = visit.absences
    visit.absences = before + step
    if before == 0 or before + step == 0 then
        local flow = visit.flow
        placeless, flow.holding, last_progress = placeless + step, flow.holding - step, time
        visit.seconds = visit.seconds + step * time
        set_maxconn(server, LIMITS[placeless])
    end
end

local function release(name)
    local visit = visits[name]
    watched[name] = nil
    if visit and not visit.is_stream then
        visit.is_stream = true
        change_placeless(visit, 1, now())
    end
    return 1
end

-- HAProxy does not tell when a request leaves the queue. One that has waited is in the function if nothing is queued,
-- and the oldest is likely to be if nothing moves.
local function release_streams()
    while next(watched) do
        core.msleep(WATCH_MS)
        local time, overdue = now(), {}
        for name, since in pairs(watched) do
            if time - since > patience then overdue[#overdue + 1] = name end
        end
        table.sort(overdue, function(a, b) return watched[a] < watched[b] end)
        for _, name in ipairs(overdue) do
            local is_stuck = present - placeless <= CONCURRENCY or time - last_progress > patience
            if is_stuck and visits[name] and visits[name].absences == 0 then release(name) end
        end
    end
    is_watching = false
end

core.register_converters("release", release)

core.register_converters("watch", function(name)
    local visit = visits[name]
    if visit and not visit.is_stream and not watched[name] then
        watched[name] = now()
        if not is_watching then
            is_watching = true
            core.register_task(release_streams)
        end
    end
    return 1
end)

-- The queue's second half is divided evenly, so that a flow that floods cannot get the others refused.
local function has_room(flow)
    local queued = present - placeless - CONCURRENCY
    return queued < MAX_QUEUE / 2 or (queued < MAX_QUEUE and flow.holding < MAX_QUEUE / 2 / (flow_count + 1))
end

-- A request's way -----------------------------------------------------------------------------------------------------

core.register_converters("flow_at", function(port)
    local flow = by_port[port]
    return flow and flow.id or 0
end)

core.register_converters("arrive", function(id)
    local flow, time = by_id[id] or id == "0" and stranger, now()
    if not flow then return "moved" end
    if IS_PROXY and flow.mark == "" then return "unknown" end
    flow.arrived, last_activity = flow.arrived + 1, time
    if not has_room(flow) then
        flow.refused = flow.refused + 1
        return "full"
    end
    if present == placeless then last_progress = time end
    flow.holding, present, visit_count = flow.holding + 1, present + 1, visit_count + 1
    local choice = draw(flow.draws)
    local leaving = (flow.serving and time >= drain_until) and ":0:" or ":1:"
    local name = (choice and choice.level or LAST_CLASS) .. leaving .. flow.mark .. ":" .. visit_count
    visits[name] = {flow = flow, seconds = -time, absences = 0}
    return name
end)

core.register_converters("is_hop", function(text)
    local name, key = text:match("^(.-)/(.*)$")
    return visits[name].flow.key == key
end)

core.register_converters("parameter", function(name, parameter)
    return visits[name].flow.parameters[parameter] or ""
end)

core.register_converters("go_on", function(name)
    local visit = visits[name]
    -- A cache may fetch in the background, after it has answered.
    local flow = visit and visit.flow or by_mark[name:match(":(%x+):%d+$") or name]
    if not flow then return "unknown" end
    if visit then change_placeless(visit, 1, now()) end
    local hop = draw(flow.hops)
    return hop and hop.target or "nowhere"
end)

core.register_converters("come_back", function(name)
    local visit = visits[name]
    if visit then change_placeless(visit, -1, now()) end
    return 1
end)

core.register_converters("leave", function(name)
    local visit = visits[name]
    if visit then
        local flow, time = visit.flow, now()
        if visit.absences > 0 then
            visit.absences = 1
            change_placeless(visit, -1, time)
        end
        visits[name], watched[name] = nil, nil
        flow.holding, present, last_activity, last_progress = flow.holding - 1, present - 1, time, time
        flow.finished, flow.seconds = flow.finished + 1, flow.seconds + visit.seconds + time
    end
    return 1
end)

core.register_action("unvary", {"http-res"}, function(txn)
    local kept = {}
    for position = 1, txn.f:res_hdr_cnt("vary") do
        local name = txn.f:res_hdr("vary", position)
        if name:lower() ~= "vnfshare-flow" then kept[#kept + 1] = name end
    end
    txn.http:res_del_header("vary")
    if #kept > 0 then txn.http:res_add_header("vary", table.concat(kept, ", ")) end
end)

-- The control port ----------------------------------------------------------------------------------------------------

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
        for _, flow in pairs(by_port) do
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

core.register_init(function()
    server = core.backends["function"].servers["function"]
    set_maxconn = server.set_maxconn
end)

read_tables()
core.register_task(function()
    while true do
        core.msleep(REREAD_MS)
        read_tables()
    end
end)
