-- A Wireshark dissector for weir's transport, and for the congestion header of the eXplicit Control
-- Protocol (XCP) within it. docs/protocol.md has the layout. Load it like this:
--   wireshark -X lua_script:contrib/weir.lua core.pcap

local weir = Proto("weir", "weir transport")

-- Every datagram starts with these three letters and the version of the protocol.
local MAGIC = "WEI\1"
-- This is the length in bytes of the header that all types of datagram share.
local COMMON_HEADER = 36
-- XCP's header gives times in ticks of 2^-28 seconds.
local TICKS_PER_SECOND = 2 ^ 28

-- These are the values of the type field.
local HELLO = 1
local WELCOME = 2
local DATA = 3
local ACK = 4
local LOW_ACK = 5
local CLOSE = 6
local FILLER = 7
local OPEN = 8
local PING = 9
local CLOSE_ACK = 10

---@type table<integer, string>
local TYPE_NAMES = {
    [HELLO] = "Hello",
    [WELCOME] = "Welcome",
    [DATA] = "Data",
    [ACK] = "Ack",
    [LOW_ACK] = "Low-priority ack",
    [CLOSE] = "Close",
    [FILLER] = "Filler",
    [OPEN] = "Open",
    [PING] = "Ping",
    [CLOSE_ACK] = "Close ack",
}
local FORMAT_NAMES = { [1] = "Standard", [2] = "Minimal" }
local REASON_NAMES = {
    [0] = "Finished",
    [1] = "Storage",
    [2] = "Interrupted",
    [3] = "Busy",
    [4] = "Reset",
    [5] = "Refused",
    [6] = "Unreachable",
}

-- The stream from the relay that opens a connection starts with a preamble, which starts with this.
local PREAMBLE_MAGIC = "TCP\1"
local PREAMBLE_LENGTH = 32
-- This is the length in bytes of a data packet's header, of which the last 6 are the offset.
local DATA_HEADER = 48

-- XCP's format is the lower half of a byte, whose upper half is the version.
local FORMAT_MASK = 0x0f
-- The flags field has 8 bits, of which only the lowest is in use.
local FLAG_BITS = 8
local END_FLAG = 0x01

local fields = {
    format = ProtoField.uint8("weir.xcp.format", "Format", base.DEC, FORMAT_NAMES, FORMAT_MASK),
    spacing = ProtoField.double("weir.xcp.x", "X, the time between packets (s)"),
    rtt = ProtoField.double("weir.xcp.rtt", "RTT (s)"),
    feedback = ProtoField.int32("weir.xcp.reverse_feedback", "Reverse feedback (bytes/s)"),
    delta = ProtoField.int32("weir.xcp.delta", "Delta throughput (bytes/s)"),
    type = ProtoField.uint8("weir.type", "Type", base.DEC, TYPE_NAMES),
    last = ProtoField.bool("weir.last", "Ends the stream", FLAG_BITS, nil, END_FLAG),
    done = ProtoField.bool("weir.done", "The stream is stored", FLAG_BITS, nil, END_FLAG),
    reason = ProtoField.uint8("weir.reason", "Reason", base.DEC, REASON_NAMES),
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
    relay_rtt = ProtoField.uint32("weir.relay.rtt", "RTT (microseconds)"),
    relay_window = ProtoField.uint32("weir.relay.window", "Window (bytes)"),
    relay_packet_size = ProtoField.uint16("weir.relay.packet_size", "Packet size (bytes)"),
    relay_port = ProtoField.uint16("weir.relay.port", "Destination port"),
    relay_address = ProtoField.ipv6("weir.relay.address", "Destination address"),
}
weir.fields = fields

--- What the flags byte means, in each type of datagram that uses it.
---@type table<integer, ProtoField>
local FLAG_FIELDS = {
    [DATA] = fields.last,
    [ACK] = fields.done,
    [LOW_ACK] = fields.done,
    [CLOSE] = fields.reason,
}

--- The fields that follow the common header in each type of datagram, in their order on the wire.
---@type table<integer, { field: ProtoField, bytes: integer }[]>
local BODIES = {
    [HELLO] = {
        { field = fields.attempt, bytes = 4 },
    },
    [OPEN] = {
        { field = fields.attempt, bytes = 4 },
    },
    [WELCOME] = {
        { field = fields.attempt, bytes = 4 },
        { field = fields.window, bytes = 4 },
        { field = fields.assigned, bytes = 8 },
    },
    [DATA] = {
        { field = fields.number, bytes = 6 },
        { field = fields.offset, bytes = 6 },
    },
    [ACK] = {
        { field = fields.next_number, bytes = 6 },
        { field = fields.delivered, bytes = 6 },
        { field = fields.window, bytes = 4 },
        { field = fields.marks, bytes = 4 },
        -- The edges are the start of the newest run, and then the end and the start of two more.
        { field = fields.edge, bytes = 4 },
        { field = fields.edge, bytes = 4 },
        { field = fields.edge, bytes = 4 },
        { field = fields.edge, bytes = 4 },
        { field = fields.edge, bytes = 4 },
    },
    [LOW_ACK] = {
        { field = fields.block_start, bytes = 6 },
        { field = fields.block_end, bytes = 6 },
    },
}

--- Names the parts of the common header. `buffer(offset, length)` is a range of a datagram's bytes.
---@param buffer Tvb
---@return table<string, TvbRange>
local function split_common_header(buffer)
    return {
        xcp = buffer(4, 20),
        type = buffer(24, 1),
        flags = buffer(25, 1),
        level = buffer(26, 1),
        id = buffer(28, 8),
    }
end

--- Shows XCP's congestion header (draft-falk-xcp-spec-03, section 3), if the datagram has one.
---@param header TvbRange
---@param tree TreeItem
---@return string # what to add to the datagram's line in the packet list
local function add_xcp_header(header, tree)
    local length = header:range(1, 1)
    local format = header:range(2, 1)
    local spacing = header:range(4, 4)
    local rtt = header:range(8, 4)
    local feedback = header:range(12, 4)
    local delta = header:range(16, 4)
    -- The flows of other controllers send zeros in place of the header.
    if length:uint() == 0 then
        return ""
    end
    local subtree = tree:add(header, "XCP congestion header")
    subtree:add(fields.format, format)
    subtree:add(fields.spacing, spacing, spacing:uint() / TICKS_PER_SECOND)
    subtree:add(fields.rtt, rtt, rtt:uint() / TICKS_PER_SECOND)
    subtree:add(fields.feedback, feedback)
    subtree:add(fields.delta, delta)
    return string.format(", XCP delta %d, feedback %d", delta:int(), feedback:int())
end

--- Shows the fields that follow the common header, as far as they were captured.
---@param buffer Tvb
---@param message_type integer
---@param tree TreeItem
local function add_body(buffer, message_type, tree)
    local offset = COMMON_HEADER
    for _, part in ipairs(BODIES[message_type] or {}) do
        if offset + part.bytes <= buffer:len() then
            tree:add(part.field, buffer(offset, part.bytes))
        end
        offset = offset + part.bytes
    end
end

--- Shows a relay's preamble, if this data packet starts its stream with one.
---@param buffer Tvb
---@param tree TreeItem
local function add_preamble(buffer, tree)
    if buffer:len() < DATA_HEADER + PREAMBLE_LENGTH then
        return
    end
    local starts_stream = buffer(DATA_HEADER - 6, 6):uint64():tonumber() == 0
    if not starts_stream or buffer:raw(DATA_HEADER, #PREAMBLE_MAGIC) ~= PREAMBLE_MAGIC then
        return
    end
    local preamble = buffer(DATA_HEADER, PREAMBLE_LENGTH)
    local subtree = tree:add(preamble, "Relay preamble")
    subtree:add(fields.relay_rtt, preamble:range(4, 4))
    subtree:add(fields.relay_window, preamble:range(8, 4))
    subtree:add(fields.relay_packet_size, preamble:range(12, 2))
    subtree:add(fields.relay_port, preamble:range(14, 2))
    subtree:add(fields.relay_address, preamble:range(16, 16))
end

--- Shows a UDP payload, if it is one of weir's datagrams.
---@param buffer Tvb
---@param packet Pinfo
---@param root TreeItem
---@return boolean # whether the datagram is weir's
local function dissect(buffer, packet, root)
    if buffer:len() < COMMON_HEADER or buffer:raw(0, #MAGIC) ~= MAGIC then
        return false
    end
    local header = split_common_header(buffer)
    local message_type = header.type:uint()

    local tree = root:add(weir, buffer())
    local xcp_summary = add_xcp_header(header.xcp, tree)
    tree:add(fields.type, header.type)
    local flag_field = FLAG_FIELDS[message_type]
    if flag_field then
        tree:add(flag_field, header.flags)
    end
    tree:add(fields.level, header.level)
    tree:add(fields.id, header.id)
    add_body(buffer, message_type, tree)
    if message_type == DATA then
        add_preamble(buffer, tree)
    end

    packet.cols.protocol = "weir"
    packet.cols.info = (TYPE_NAMES[message_type] or "Unknown") .. xcp_summary
    return true
end

-- The transport has no port of its own, so Wireshark is asked to offer it every UDP payload.
weir:register_heuristic("udp", dissect)
