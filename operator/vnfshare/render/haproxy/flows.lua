-- The flows, as the operator's three tables describe them. render/gate.py gives the formats.

local metrics, policing = require("metrics"), require("policing")

local FOLDER = os.getenv("GATE_FOLDER")
local LAST_CLASS = 2047

-- HAProxy hands a converter its input as text, so by_port and by_id have text for keys.
local flows = {by_port = {}, by_id = {}, by_mark = {}, count = 0, patience = 0.12, places = 1, most_open = math.huge}
local serial, last_read = 0, {}

local function new_flow(labels)
    serial = serial + 1
    return {id = serial, labels = labels, mark = "", draws = {{level = LAST_CLASS}}, hops = {}, parameters = {},
        holding = 0, open = 0, slow_until = 0, arrived = 0, refused = 0, excess = 0, policed = 0,
        seconds = 0, buckets = metrics.no_durations()}
end

-- Stands for every port that the table does not name.
flows.stranger = new_flow()
flows.LAST_CLASS = LAST_CLASS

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
    return string.format('vnfpool="%s",networkservice="%s",vnf="%s"', pool, service, vnf)
end

local function read_levels(text)
    local ports, ids, count = {}, {["0/1"] = flows.stranger, ["0/2"] = flows.stranger}, 0
    for port, state, pool, service, vnf, draws in text:gmatch("(%d+) (%a+) (%S+) (%S+) (%S+) ([^\n]+)\n") do
        local labels, known = labels_of(pool, service, vnf), flows.by_port[port]
        local flow = known and known.labels == labels and known or new_flow(labels)
        local parsed = {}
        for level, bound in draws:gmatch("(%d+):(%S+)") do
            parsed[#parsed + 1] = {level = level, bound = tonumber(bound)}
        end
        flow.draws, flow.serving = parsed, state == "serving"
        ports[port], ids[flow.id .. "/1"], ids[flow.id .. "/2"], count = flow, flow, flow, count + 1
    end
    flows.by_port, flows.by_id, flows.count = ports, ids, count
end

local function hops_in(text)
    local hops = {}
    for kind, bound, target in text:gmatch(" (%a+)=([%d.]+),(%S+)") do
        local hop = {bound = tonumber(bound), target = target}
        if kind == "to" then
            hops[#hops + 1] = hop
        elseif kind == "spare" then
            hops[#hops].spares = hops[#hops].spares or {}
            table.insert(hops[#hops].spares, hop)
        end
    end
    return hops
end

local function read_routes(text)
    local marks, has_standby = {}, false
    flows.patience = tonumber(text:match("^patience (%S+)")) or flows.patience
    for port, pool, service, vnf, mark, key, rest in text:gmatch("\n(%d+) (%S+) (%S+) (%S+) (%x+) (%x+)([^\n]*)") do
        local flow = flows.by_port[port]
        if flow and flow.labels == labels_of(pool, service, vnf) then
            local parameters = {}
            for name, value in rest:gmatch(" set=([^,]+),(%S*)") do
                parameters[name] = decoded(value)
            end
            flow.mark, flow.key, flow.hops, flow.parameters, marks[mark] = mark, key, hops_in(rest), parameters, flow
            flow.has_standby = rest:find("^ standby") ~= nil
            has_standby = has_standby or flow.has_standby
        end
    end
    flows.by_mark, flows.has_standby = marks, has_standby
end

local function read_limits(text)
    flows.places = tonumber(text:match("^places (%d+)") or os.getenv("GATE_CONCURRENCY"))
    flows.most_open = tonumber(text:match("\nopen (%d+)")) or math.huge
    local spare_rate, spare_depth = text:match("\nspare (%S+) (%S+)")
    policing.set_spare(tonumber(spare_rate), tonumber(spare_depth))
    -- Enough for the last request on each idle connection of a flow that has left, and no way round the limits.
    policing.set_allowance(flows.stranger, spare_rate and 1, 2, 256)
    for port, flow in pairs(flows.by_port) do
        local rate, lenient_rate, depth = text:match("\n" .. port .. " (%S+) (%S+) (%S+)")
        policing.set_allowance(flow, tonumber(rate), tonumber(lenient_rate), tonumber(depth))
    end
end

-- Whether anything has changed.
function flows.reread()
    local levels, routes, limits = text_of("gate.table"), text_of("gate.routes") or "", text_of("gate.limits") or ""
    if not levels or (levels == last_read[1] and routes == last_read[2] and limits == last_read[3]) then return false end
    read_levels(levels)
    read_routes(routes)
    read_limits(limits)
    last_read = {levels, routes, limits}
    return true
end

-- One of the choices, each of which takes the draws below its bound.
function flows.draw(choices)
    local count = #choices
    if count > 1 then
        local number = math.random()
        for position = 1, count - 1 do
            if number < choices[position].bound then return choices[position] end
        end
    end
    return choices[count]
end

return flows
