-- The benchmark's policy in Lua. The benchmark puts the tables `grants` and `ranks` before this.
local get, max = KSR.pv.get, math.max

function check()
    local list = get("$(hdr(Resource-Priority)[*])")
    if not list then return end
    local top = max(grants[get("$var(user)")] or 0, grants[get("$si")] or 0, grants[get("$rU"):sub(1, 8)] or 0)
    local seen, denied = {}, false
    for item in list:lower():gmatch("[^,]+") do
        local value, namespace = item:match("^%s*(([%w_-]+)%.[%w_-]+)%s*$")
        if not value or seen[namespace] then return KSR.sl.sl_send_reply(400, "Bad Request") end
        seen[namespace] = true
        local rank = ranks[value]
        denied = denied or (rank and (top == 0 or rank > (namespace == "dsn" and top or 14)))
    end
    if denied then KSR.sl.sl_send_reply(403, "Forbidden") end
end
