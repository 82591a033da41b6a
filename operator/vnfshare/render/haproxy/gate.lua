-- A request's way through gate.cfg. HAProxy does the queueing. It is never reloaded, since the old and the new process
-- would each give the function a full share of requests: this script rereads its tables instead.
-- What runs for every request is a converter, which costs a fraction of a fetch or an action.

package.path = os.getenv("GATE_FOLDER") .. "/?.lua"
local failover, flows = require("failover"), require("flows")
local metrics, policing = require("metrics"), require("policing")

local MAX_QUEUE = tonumber(os.getenv("GATE_MAX_QUEUE"))
local IS_PROXY = os.getenv("GATE_NEXT_PORT") ~= nil
local REREAD_MS, QUIET_SECONDS, LONGEST_DRAIN_SECONDS = 200, 2, 25
local WATCH_MS, SLOW_SECONDS, STALL_MS = 20, 60, 100
-- A flow may have this many requests open for each that could still be opened, so some room is always left.
local OPEN_FOR_EACH_FREE = 4
local clock, draw, observe, verdict_on = core.now, flows.draw, metrics.observe, policing.verdict

local function now()
    local time = clock()
    return time.sec + time.usec / 1e6
end

-- Places --------------------------------------------------------------------------------------------------------------
-- A visit holds a place in the queue or the function, unless it has gone on, has become a stream, or is expected to.
-- HAProxy counts those too, so its limit is raised by their number.

local visits, watched, visit_count = {}, {}, 0
local present, placeless, last_activity, last_progress, drain_until = 0, 0, 0, 0, 0
local server, set_maxconn, is_watching, unused, is_function_down
local TEXT_OF = setmetatable({}, {__index = function(texts, number)
    texts[number] = tostring(number)
    return texts[number]
end})

local function change_placeless(flow, step, time)
    placeless, flow.holding, last_progress = placeless + step, flow.holding - step, time
    set_maxconn(server, TEXT_OF[flows.places + placeless])
end

-- While it is absent, its time does not count either.
local function change_absences(visit, step, time)
    local before = visit.absences
    visit.absences = before + step
    if before == 0 or before + step == 0 then
        visit.seconds = visit.seconds + step * time
        if not visit.has_yielded then change_placeless(visit.flow, step, time) end
    end
end

local function yield_place(visit, time)
    if visit.has_yielded then return end
    visit.has_yielded = true
    if visit.absences == 0 then change_placeless(visit.flow, 1, time) end
end

local function release(name)
    local visit = visits[name]
    watched[name] = nil
    if visit and not visit.is_stream then
        visit.is_stream = true
        change_absences(visit, 1, now())
    end
    return 1
end

-- One slow client costs the others the gate's patience. So that many cannot, the flow's next ones hold no place at all.
local function mark_slow(flow, time)
    local was_slow = time < flow.slow_until
    flow.slow_until = time + SLOW_SECONDS
    if was_slow then return end
    for name in pairs(watched) do
        if visits[name].flow == flow then yield_place(visits[name], time) end
    end
end

-- HAProxy does not tell when a request leaves the queue. One that has waited is in the function if nothing is queued,
-- and the oldest is likely to be if nothing moves.
local function release_streams()
    while next(watched) do
        core.msleep(WATCH_MS)
        local time, overdue = now(), {}
        for name, since in pairs(watched) do
            if time - since > flows.patience then overdue[#overdue + 1] = {name = name, since = since} end
        end
        table.sort(overdue, function(a, b) return a.since < b.since end)
        for _, each in ipairs(overdue) do
            local visit = visits[each.name]
            local is_stuck = present - placeless <= flows.places or time - last_progress > flows.patience
            if visit and visit.absences == 0 and (is_stuck or visit.has_yielded) then
                release(each.name)
                mark_slow(visit.flow, time)
            end
        end
    end
    is_watching = false
end

core.register_converters("release", release)

core.register_converters("watch", function(name)
    local visit = visits[name]
    if visit and not visit.is_stream and not watched[name] then
        local time = now()
        watched[name] = time
        if time < visit.flow.slow_until then yield_place(visit, time) end
        if not is_watching then
            is_watching = true
            core.register_task(release_streams)
        end
    end
    return 1
end)

-- The queue's second half is divided evenly, so that a flow that floods cannot get the others refused.
local function has_room(flow, queued)
    if flow.open >= OPEN_FOR_EACH_FREE * (flows.most_open - present) then return false end
    return queued < MAX_QUEUE / 2 or (queued < MAX_QUEUE and flow.holding < MAX_QUEUE / 2 / (flows.count + 1))
end

-- A request's way -----------------------------------------------------------------------------------------------------

core.register_converters("flow_at", function(port)
    local flow = flows.by_port[port]
    return flow and flow.id or 0
end)

-- The input is the connection's flow and HTTP version, as ID/MAJOR. If its flow has gone it can still be served, and
-- then told to close, unless that would need a next hop or HTTP/2, in which HAProxy has no way to tell it.
core.register_converters("arrive", function(connection)
    local flow, time = flows.by_id[connection], now()
    if not flow and not IS_PROXY and connection:sub(-1) == "1" then flow = flows.stranger end
    if not flow then return "-moved" end
    if IS_PROXY and flow.mark == "" then return "-unknown" end
    if is_function_down and flow.has_standby then return "-down" end
    flow.arrived, last_activity = flow.arrived + 1, time
    local queued, level = present - placeless - flows.places, draw(flow.draws).level
    if not has_room(flow, queued) then
        flow.refused = flow.refused + 1
        return "-full"
    end
    local verdict = flow.bucket and verdict_on(flow.bucket, time, queued)
    if verdict ~= "within" and flow.bucket then
        flow.excess, level = flow.excess + 1, flows.LAST_CLASS
        if not verdict then
            flow.policed = flow.policed + 1
            return "-excess"
        end
    end
    if present == placeless then last_progress = time end
    flow.holding, flow.open, present, visit_count = flow.holding + 1, flow.open + 1, present + 1, visit_count + 1
    local name = level .. ":" .. flow.mark .. ":" .. visit_count
    if not flow.serving or time < drain_until then name = name .. "!" end
    -- Tables are reused, to spare the garbage collector.
    local visit = unused
    if visit then unused = visit.next_unused else visit = {} end
    visit.flow, visit.seconds, visit.absences, visit.has_yielded, visit.is_stream = flow, -time, 0, false, false
    visits[name] = visit
    return name
end)

core.register_converters("is_hop", function(text)
    local key, name = text:match("^(.*)/(.-)$")
    return visits[name].flow.key == key
end)

core.register_converters("parameter", function(name, parameter)
    return visits[name].flow.parameters[parameter] or ""
end)

core.register_converters("go_on", function(name)
    local visit, time = visits[name], now()
    -- A cache may fetch in the background, after it has answered.
    local flow = visit and visit.flow or flows.by_mark[name:match(":(%x+):%d+!?$") or name]
    if not flow then return "-unknown" end
    if visit then change_absences(visit, 1, time) end
    local hop = draw(flow.hops)
    if hop and hop.spares then hop = failover.choose(hop, time) end
    return hop and hop.target or "-nowhere"
end)

core.register_converters("suspect", function(target)
    failover.suspect(target, now())
    return 1
end)

core.register_converters("come_back", function(name)
    local visit = visits[name]
    if visit then change_absences(visit, -1, now()) end
    return 1
end)

core.register_converters("leave", function(name)
    local visit = visits[name]
    if visit then
        local flow, time = visit.flow, now()
        local is_absent = visit.absences > 0
        if is_absent or visit.has_yielded then change_placeless(flow, -1, time) end
        visits[name], watched[name] = nil, nil
        flow.holding, flow.open, present = flow.holding - 1, flow.open - 1, present - 1
        last_activity, last_progress = time, time
        observe(flow, is_absent and visit.seconds or visit.seconds + time)
        visit.next_unused, unused = unused, visit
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

core.register_service("metrics", "http", function(applet)
    answer(applet, 200, metrics.text(flows.by_port))
end)

local function function_listens()
    local socket = core.tcp()
    socket:settimeout(2)
    local listens = socket:connect("127.0.0.1", tonumber(os.getenv("GATE_FUNCTION_PORT")))
    socket:close()
    return listens
end

-- A request waits seconds for a function that is restarting. One with a standby is better refused, so that its sender
-- turns to the spare. The function is called only when nothing finishes, which costs a working one next to nothing.
core.register_task(function()
    local is_new = true
    while true do
        local is_stalled = present > placeless and now() - last_progress > STALL_MS / 1000
        if flows.has_standby and (is_new or is_function_down or is_stalled) then
            is_function_down, is_new = not function_listens(), false
        end
        core.msleep(flows.has_standby and STALL_MS or 1000)
    end
end)

-- Not a health check on the server: one that failed under load would make HAProxy refuse the whole queue.
core.register_service("ready", "http", function(applet)
    local listens = function_listens()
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

flows.reread()
core.register_task(function()
    while true do
        set_maxconn(server, TEXT_OF[flows.places + placeless])
        failover.follow_tables()
        repeat core.msleep(REREAD_MS) until flows.reread()
    end
end)
