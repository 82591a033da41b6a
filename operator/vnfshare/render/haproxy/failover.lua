-- Switch to a next hop's spare with no help from the operator. A target is ADDRESS/PORT/KEY.

local flows = require("flows")

local PROBE_MS, PROBE_TIMEOUT_SECONDS, SUSPECT_SECONDS = 150, 0.25, 2

local failover = {}

-- For each pod, by its address: a port to probe, whether it is being probed, and whether it answered.
local pods = {}
-- When each target last gave an error, as a gate does whose function has died.
local failed_at = {}

local function probe(address, pod)
    while pods[address] == pod do
        local socket = core.tcp()
        socket:settimeout(PROBE_TIMEOUT_SECONDS)
        pod.is_down = not socket:connect(address, pod.port)
        socket:close()
        pod.misses = pod.is_down and (pod.misses or 0) + 1 or 0
        core.msleep(PROBE_MS)
    end
end

-- Probe the pods of the hops that have spares, and of those spares.
function failover.follow_tables()
    local wanted, failures = {}, {}
    local function want(hop)
        local address, port = hop.target:match("^(.-)/(%d+)/")
        hop.pod = {is_down = true, misses = math.huge}
        if not address then return end
        hop.pod = wanted[address] or pods[address] or {}
        hop.pod.port, wanted[address], failures[hop.target] = tonumber(port), hop.pod, failed_at[hop.target] or 0
    end
    for _, flow in pairs(flows.by_port) do
        for _, hop in ipairs(flow.hops) do
            if hop.spares then want(hop) end
            for _, spare in ipairs(hop.spares or {}) do want(spare) end
        end
    end
    pods, failed_at = wanted, failures
    for address, pod in pairs(pods) do
        if not pod.is_probed then
            pod.is_probed = true
            core.register_task(function() probe(address, pod) end)
        end
    end
end

function failover.suspect(target, time)
    if failed_at[target] then failed_at[target] = time end
end

function failover.choose(hop, time)
    local spare = flows.draw(hop.spares)
    -- A task can be interrupted between reading the tables and following them.
    if not hop.pod or not spare.pod then return hop end
    -- A busy spare can miss a probe too, so the one that has been silent for less long is taken.
    if spare.pod.is_down then return (spare.pod.misses or 0) < (hop.pod.misses or 0) and spare or hop end
    local failed = failed_at[hop.target] or 0
    local is_suspect = time - failed < SUSPECT_SECONDS and failed > (failed_at[spare.target] or 0)
    return (hop.pod.is_down or is_suspect) and spare or hop
end

return failover
