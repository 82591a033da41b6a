-- A token bucket for each flow, and a leaky one for the CPU that the instance can spare.
-- model/policing.py sizes them, and says why.

local policing = {}

-- The backlog of a server that has every request of the instance, at the spare rate.
local spare_rate, spare_depth, backlog, backlog_at = 0, 0, 0, 0

function policing.set_spare(rate, depth)
    spare_rate, spare_depth = rate or 0, depth or 0
end

function policing.set_allowance(flow, rate, lenient_rate, depth)
    if not rate then
        flow.bucket = nil
        return
    end
    local bucket = flow.bucket or {used = 0, debt = 0, at = 0}
    -- After a new plan, what was beyond the old one is forgotten.
    if bucket.rate ~= rate then bucket.used, bucket.debt = 0, 0 end
    bucket.rate, bucket.lenient_rate, bucket.depth = rate, lenient_rate, depth
    flow.bucket = bucket
end

-- Debt grows with each request beyond the bucket. Chance cannot pile it up, so a flow in debt gets its bare rate.
local function is_within(bucket, time)
    local passed, depth, debt = time - bucket.at, bucket.depth, bucket.debt
    if passed < 0 then passed = 0 end
    local used = bucket.used - passed * (debt > depth and bucket.rate or bucket.lenient_rate)
    if used < 0 then used = 0 end
    if debt > 0 then debt = math.max(0, debt - passed * (bucket.lenient_rate - bucket.rate)) end
    local fits = used + 1 <= depth
    if fits then used = used + 1 else debt = math.min(2 * depth, debt + 1) end
    bucket.at, bucket.used, bucket.debt = time, used, debt
    return fits
end

-- "within" its flow's allowance, served from "spare" CPU, or nil: refused. `queued` requests wait before it.
function policing.verdict(bucket, time, queued)
    if time > backlog_at then backlog = backlog - (time - backlog_at) * spare_rate end
    if backlog < 0 then backlog = 0 end
    backlog_at = time
    -- The queue has a say too, since the function may be slower than its type declares.
    local verdict = is_within(bucket, time) and "within" or backlog < spare_depth and queued < spare_depth and "spare"
    if verdict then backlog = backlog + 1 end
    return verdict
end

return policing
