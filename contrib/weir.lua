-- Wireshark dissector for weir's transport and its XCP header. docs/protocol.md has the layout.
--   wireshark -X lua_script:contrib/weir.lua core.pcap

local weir = Proto("weir", "weir transport")

---@type table<integer, string>
local TYPES = { "Hello", "Welcome", "Data", "Ack", "Low-priority ack", "Close", "Filler" }
local DATA, ACK, LOW_ACK, CLOSE = 3, 4, 5, 6
local COMMON = 36
local TICKS_A_SECOND = 2 ^ 28

local fields = {
    format = ProtoField.uint8("weir.xcp.format", "Format", base.DEC, { "Standard", "Minimal" }, 0x0f),
    spacing = ProtoField.double("weir.xcp.x", "X, the time between packets (s)"),
    rtt = ProtoField.double("weir.xcp.rtt", "RTT (s)"),
    feedback = ProtoField.int32("weir.xcp.reverse_feedback", "Reverse feedback (bytes/s)"),
    delta = ProtoField.int32("weir.xcp.delta", "Delta throughput (bytes/s)"),
    type = ProtoField.uint8("weir.type", "Type", base.DEC, TYPES),
    last = ProtoField.bool("weir.last", "Ends the stream", 8, nil, 0x01),
    done = ProtoField.bool("weir.done", "The stream is stored", 8, nil, 0x01),
    reason = ProtoField.uint8("weir.reason", "Reason", base.DEC, { [0] = "Finished", "Storage", "Interrupted", "Busy" }),
    level = ProtoField.uint8("weir.level", "RC3 level"),
    id = ProtoField.uint64("weir.id", "Connection", base.HEX),
    attempt = ProtoField.uint32("weir.attempt", "Attempt"),
    assigned = ProtoField.uint64("weir.assigned", "Assigned connection", base.HEX),
    window = ProtoField.uint32("weir.window", "Window (bytes)"),
    number = ProtoField.uint64("weir.number", "Packet number"),
    offset = ProtoField.uint64("weir.offset", "Offset"),
    next_number = ProtoField.uint64("weir.next_number", "Next packet number"),
    delivered = ProtoField.uint64("weir.delivered", "Delivered (bytes)"),
    marks = ProtoField.uint32("weir.marks", "Marked packets"),
    edge = ProtoField.uint32("weir.edge", "Edge of a run, below the next number"),
    block_start = ProtoField.uint64("weir.block_start", "Block start"),
    block_end = ProtoField.uint64("weir.block_end", "Block end"),
}
weir.fields = fields

--- By type: each field after the common header, and its bytes.
---@type table<integer, table[]>
local BODIES = {
    { { "attempt", 4 } },
    { { "attempt", 4 }, { "window", 4 }, { "assigned", 8 } },
    { { "number", 6 }, { "offset", 6 } },
    {
        { "next_number", 6 }, { "delivered", 6 }, { "window", 4 }, { "marks", 4 },
        { "edge", 4 }, { "edge", 4 }, { "edge", 4 }, { "edge", 4 }, { "edge", 4 },
    },
    { { "block_start", 6 }, { "block_end", 6 } },
}

---@param buffer Tvb
---@param tree TreeItem
---@return string # for the packet list
local function add_xcp(buffer, tree)
    if buffer(5, 1):uint() == 0 then
        return ""
    end
    local xcp = tree:add(buffer(4, 20), "XCP congestion header")
    xcp:add(fields.format, buffer(6, 1))
    xcp:add(fields.spacing, buffer(8, 4), buffer(8, 4):uint() / TICKS_A_SECOND)
    xcp:add(fields.rtt, buffer(12, 4), buffer(12, 4):uint() / TICKS_A_SECOND)
    xcp:add(fields.feedback, buffer(16, 4))
    xcp:add(fields.delta, buffer(20, 4))
    return string.format(", XCP delta %d, feedback %d", buffer(20, 4):int(), buffer(16, 4):int())
end

---@param buffer Tvb
---@param packet Pinfo
---@param root TreeItem
---@return boolean # whether the datagram is weir's
local function dissect(buffer, packet, root)
    if buffer:len() < COMMON or buffer:raw(0, 4) ~= "WEI\1" then
        return false
    end
    local tree, kind = root:add(weir, buffer()), buffer(24, 1):uint()
    packet.cols.protocol = "weir"
    packet.cols.info = (TYPES[kind] or "Unknown") .. add_xcp(buffer, tree)
    tree:add(fields.type, buffer(24, 1))
    local flag = ({ [DATA] = "last", [ACK] = "done", [LOW_ACK] = "done", [CLOSE] = "reason" })[kind]
    if flag then
        tree:add(fields[flag], buffer(25, 1))
    end
    tree:add(fields.level, buffer(26, 1))
    tree:add(fields.id, buffer(28, 8))
    local at = COMMON
    for _, part in ipairs(BODIES[kind] or {}) do
        if at + part[2] <= buffer:len() then
            tree:add(fields[part[1]], buffer(at, part[2]))
        end
        at = at + part[2]
    end
    return true
end

weir:register_heuristic("udp", dissect)
