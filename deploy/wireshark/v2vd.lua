-- A Wireshark dissector for versions 1 and 2 of v2vd's messages (docs/wire.md). See docs/decode.md.

local v2vd = Proto("v2vd", "v2vd junction crossing")

local MAX_DATAGRAM, MAX_TAG, MAX_PATH, DEFAULT_PORT = 1200, 64, 200, 27350
local PROBE = "v2vd doctor "
local U32, FAR_MM = 4294967295, 2147483647
local KINDS = { [0] = "HB", "ENTER", "EXIT" }
local REPEAT_DSCP = 3
local YES = { names = { [0] = "no", "yes" } }
local STANDINGS = { [0] = "settled", "new", "has lost its state", "changing its voters" }
local WHERES = { [0] = "signed off", "on the lanes", "in the run-out" }
local STAGES = { [0] = "not on the road", "inbound", "committed", "finished" }
local ROUTES = {}
for arm, from in ipairs({ "north", "east", "south", "west" }) do
    for turn, way in ipairs({ "left", "straight", "right" }) do
        ROUTES[3 * (arm - 1) + turn - 1] = from .. " " .. way
    end
    ROUTES[11 + arm] = from .. " unknown turn"
end

local fields = {}

local function register(field)
    fields[#fields + 1] = field
    return field
end

-- `how` may have: names for values; a scale and a format, which give the value in a usual unit; and a base.
local function integer(name, label, least, most, how)
    how = how or {}
    local make = least < 0 and ProtoField.int32 or ProtoField.uint32
    local field = make("v2vd." .. name, label, how.base or base.DEC, not how.format and how.names or nil)
    return { name = name, field = register(field), least = least, most = most, how = how }
end

local function wide(name, label)
    local field = register(ProtoField.uint64("v2vd." .. name, label, base.DEC))
    return { name = name, field = field, least = 0, most = math.huge, how = {}, is_wide = true }
end

local function measure(name, label, least, most, scale, format, names)
    return integer(name, label, least, most, { scale = scale, format = format, names = names })
end

local function list(name, label, most, entry, columns)
    local field = register(ProtoField.uint32("v2vd." .. name, label, base.DEC))
    return { name = name, field = field, most = most, entry = entry, columns = columns }
end

local function unavailable(value)
    return { [value] = "unavailable" }
end

-- In their order on the wire. The first five are the same in every version.
local PREAMBLE = 5
local LAYOUT = {
    integer("version", "Version", 0, 127),
    integer("kind", "Kind", 0, 2, { names = KINDS }),
    wide("slot", "Slot"),
    integer("junction", "Junction", 0, 65535),
    integer("id", "Car", 0, U32),
    integer("digest", "Digest of the settings", 0, U32, { base = base.HEX }),
    integer("nonce", "Nonce", 0, U32, { base = base.HEX }),
    wide("counter", "Counter"),
    integer("stage", "Stage", 0, 3, { names = STAGES }),
    integer("trip", "Trip", 0, U32),
    integer("route", "Route", 0, 15, { names = ROUTES }),
    wide("request", "Request"),
    wide("rank", "Rank"),
    measure("mti_ms", "Mean time to the centre", 0, U32, 0.001, "%.3f s", { [U32] = "will not arrive" }),
    list("acks", "Acknowledgements", 32, "Car %s, request %s, counter %s", {
        integer("acks.id", "Car", 0, U32),
        wide("acks.request", "Request"),
        wide("acks.counter", "Counter"),
    }),
    list("finished", "Relays of finished trips, and clearances", 16, "Car %s, trip %s", {
        integer("finished.id", "Car", 0, U32),
        integer("finished.trip", "Trip", 0, U32),
    }),
    measure("front_mm", "Front", -FAR_MM, FAR_MM, 0.001, "%+.3f m from the line"),
    measure("tail_mm", "Tail", -FAR_MM, FAR_MM, 0.001, "%+.3f m from the line"),
    measure("authority_mm", "Authority", -FAR_MM, FAR_MM, 0.001, "%+.3f m from the line"),
    integer("overrun", "Overrun", 0, 1, YES),
    measure("lat", "Latitude", -900000000, 900000001, 1e-7, "%.7f°", unavailable(900000001)),
    measure("long", "Longitude", -1799999999, 1800000001, 1e-7, "%.7f°", unavailable(1800000001)),
    measure("heading", "Heading", 0, 28800, 0.0125, "%.4f°", unavailable(28800)),
    measure("accuracy", "Accuracy", 0, 255, 0.05, "σ %.2f m", { [254] = "σ 12.7 m or more", [255] = "unavailable" }),
    measure("speed", "Speed", 0, 8190, 0.02, "%.2f m/s"),
    measure("accel", "Acceleration", -2000, 2000, 0.01, "%+.2f m/s²"),
    measure("length_cm", "Length", 0, 4095, 0.01, "%.2f m"),
    measure("width_cm", "Width", 0, 1023, 0.01, "%.2f m"),
    measure("brake", "Hardest braking", 0, 2000, 0.01, "%.2f m/s²"),
    integer("key_id", "Key", 0, U32, { base = base.HEX }),
    { name = "tag", field = register(ProtoField.bytes("v2vd.tag", "Tag")) },
}

local function changed(part, changes)
    return setmetatable(changes, { __index = part })
end

local function lanes(name)
    return {
        name = name,
        field = register(ProtoField.uint32("v2vd." .. name, "Lanes of its path", base.DEC)),
        lane = register(ProtoField.uint16("v2vd." .. name .. ".lane", "Lane", base.DEC)),
    }
end

-- An array that is empty, or has all of these parts.
local function nested(name, label, parts)
    return { name = name, field = register(ProtoField.none("v2vd." .. name, label)), parts = parts }
end

-- On a site, distances are from the start of the first of the lanes.
local ALONG = { scale = 0.001, format = "%.3f m along its path" }

local BALLOT = nested("ballot", "Ballot", {
    integer("ballot.voters", "Digest of its voters", 0, U32, { base = base.HEX }),
    integer("ballot.came_from", "Digest of its former voters", 0, U32, { base = base.HEX }),
    integer("ballot.life", "Life of its stored state", 0, U32, { base = base.HEX }),
    integer("ballot.knows_loss", "Knows that it lost its state", 0, 1, YES),
    integer("ballot.standing", "Standing", 0, 3, { names = STANDINGS }),
    changed(wide("ballot.stay", "Stay"), { most = U32, is_lower_half = true }),
    integer("ballot.asks", "Asks for votes", 0, 1, YES),
    integer("ballot.blind", "Blind", 0, 1, YES),
    changed(
        list("ballot.votes", "Votes", 6, "For car %s, stay %s", {
            integer("ballot.votes.id", "Car", 0, U32),
            wide("ballot.votes.stay", "Stay"),
        }),
        { is_table = true }
    ),
    changed(
        list("ballot.records", "Records", 2, nil, {
            integer("ballot.records.id", "Car", 0, U32),
            integer("ballot.records.life", "Life of its stored state", 0, U32, { base = base.HEX }),
            integer("ballot.records.knows_loss", "Knows that it lost its state", 0, 1, YES),
            wide("ballot.records.stay", "Stay"),
            wide("ballot.records.counter", "Counter"),
            integer("ballot.records.where", "Where", 0, 2, { names = WHERES }),
            integer("ballot.records.kind", "Class of size, or route", 0, 15),
            lanes("ballot.records.lanes"),
            integer("ballot.records.from_mm", "From", -FAR_MM, FAR_MM, ALONG),
            integer("ballot.records.to_mm", "To", -FAR_MM, FAR_MM, ALONG),
            nested("ballot.records.astray", "Disc that holds its body, which has strayed", {
                measure("ballot.records.astray.x_cm", "East", -FAR_MM, FAR_MM, 0.01, "%.2f m"),
                measure("ballot.records.astray.y_cm", "North", -FAR_MM, FAR_MM, 0.01, "%.2f m"),
                measure("ballot.records.astray.radius_cm", "Radius", 0, 65535, 0.01, "%.2f m"),
            }),
        }),
        {
            title = function(record)
                return string.format("Car %.0f, %s, by counter %s", record[1], WHERES[record[6]], tostring(record[5]))
            end,
        }
    ),
    integer("ballot.misses", "Misses car", 0, U32, { up_to = 3 }),
})

local CLAIM = nested("claim", "Claim", {
    lanes("lanes"),
    integer("size", "Class of size", 0, 15),
    list("passages", "Committed passages", 8, "Turn %s, to %s mm", {
        wide("passages.turn", "Turn"),
        integer("passages.end_mm", "End", -FAR_MM, FAR_MM, ALONG),
    }),
    integer("wanted_mm", "End of the claim that it wants", -FAR_MM, FAR_MM, ALONG),
    integer("goal_mm", "Goal", -FAR_MM, FAR_MM, ALONG),
    integer("parks", "Parks at its goal", 0, 1, YES),
    measure("place_mm", "Place that it takes to stand", 0, FAR_MM, 0.001, "%.3f m"),
    integer("waits_for", "Waits for car", 0, U32, { up_to = 1 }),
    measure("x_cm", "East", -FAR_MM, FAR_MM, 0.01, "%.2f m"),
    measure("y_cm", "North", -FAR_MM, FAR_MM, 0.01, "%.2f m"),
    measure("astray_mm", "Astray", 0, 65535, 0.001, "keep %.3f m from it", { [0] = "no" }),
    measure("sure_brake", "Sure braking", 0, 2000, 0.01, "%.2f m/s²", { [0] = "its hardest is not stated" }),
    integer("gives_pose", "Gives its pose", 0, 1, YES),
    nested("forecast", "Forecast", {
        integer("forecast.slot", "Lowest byte of its slot", 0, 255),
        integer("forecast.centre_mm", "Centre", -FAR_MM, FAR_MM, ALONG),
        { name = "forecast.gone", field = register(ProtoField.bytes("v2vd.forecast.gone", "Each second")), most = 12 },
    }),
})

-- Version 2 has the fields of version 1, with a ballot and a claim before the key.
local function layout_2(is_on_a_site)
    local layout = {}
    for index = 1, #LAYOUT - 2 do
        local part, changes = LAYOUT[index], {}
        if part.name == "acks" then
            changes = { most = is_on_a_site and 16 or 32, is_table = true }
        elseif part.name == "finished" then
            changes = { most = 4 }
        elseif is_on_a_site and part.name == "route" then
            changes = { most = 0, how = { is_unused = true } }
        elseif is_on_a_site and part.name:find("_mm$") then
            changes = { how = ALONG }
        end
        layout[index] = changed(part, changes)
    end
    for _, part in ipairs({ BALLOT, CLAIM, LAYOUT[#LAYOUT - 1], LAYOUT[#LAYOUT] }) do
        layout[#layout + 1] = part
    end
    return layout
end

local VOTING_LAYOUT, SITE_LAYOUT = layout_2(false), layout_2(true)
local CLEARED = register(ProtoField.uint32("v2vd.cleared", "Clears car", base.DEC))
local VOIDED = register(ProtoField.uint32("v2vd.voided", "Voids the clearance of car", base.DEC))
local REPEAT = register(ProtoField.bool("v2vd.repeat", "Sent again by another daemon"))
local CODE_POINTS = { Field.new("ip.dsfield.dscp"), Field.new("ipv6.tclass.dscp") }
v2vd.fields = fields

local function note(name, text, group, severity)
    return ProtoExpert.new("v2vd." .. name, text, expert.group[group], expert.severity[severity])
end

local MALFORMED = note("malformed", "Malformed v2vd datagram", "MALFORMED", "ERROR")
local PARTIAL = note("partial", "Cut short by the capture", "UNDECODED", "WARN")
local OTHER_VERSION = note("other_version", "Another version of v2vd", "UNDECODED", "WARN")
v2vd.experts = { MALFORMED, PARTIAL, OTHER_VERSION }

-- Reading msgpack. A flaw is raised as a table, which tells it from a mistake in this script.

local function refuse(cause, kind)
    error({ cause = cause, kind = kind or MALFORMED })
end

local function take(reader, size, name)
    local tvb, from = reader.tvb, reader.at
    if from + size > tvb:len() then
        refuse("it ends in " .. name, from + size <= tvb:reported_len() and PARTIAL or MALFORMED)
    end
    reader.at = from + size
    return tvb(from, size)
end

local INTEGER_BYTES = { [0xcc] = 1, [0xcd] = 2, [0xce] = 4, [0xcf] = 8, [0xd0] = 1, [0xd1] = 2, [0xd2] = 4, [0xd3] = 8 }
local ARRAY_BYTES = { [0xdc] = 2, [0xdd] = 4 }
local BIN_BYTES = { [0xc4] = 1, [0xc5] = 2, [0xc6] = 4 }

-- Returns a number and, for eight bytes, a UInt64 too: Lua's numbers may hold only 53 bits.
local function read_integer(reader, name)
    local first = take(reader, 1, name):uint()
    if first < 0x80 or first >= 0xe0 then
        return first < 0x80 and first or first - 256
    end
    local size = INTEGER_BYTES[first] or refuse(name .. " is no integer")
    local bytes, is_signed = take(reader, size, name), first >= 0xd0
    if size < 8 then
        return is_signed and bytes:int() or bytes:uint()
    end
    local high = is_signed and bytes:range(0, 4):int() or bytes:range(0, 4):uint()
    return high * 2 ^ 32 + bytes:range(4, 4):uint(), bytes:uint64()
end

local function read_length(reader, name)
    local first = take(reader, 1, name):uint()
    if first >= 0x90 and first <= 0x9f then
        return first - 0x90
    end
    return take(reader, ARRAY_BYTES[first] or refuse(name .. " is no array"), name):uint()
end

local function add_integer(reader, tree, part)
    local from = reader.at
    local number, exact = read_integer(reader, part.name)
    if number < part.least or number > part.most then
        refuse(string.format("%s is %.0f, which is out of range", part.name, number))
    end
    local value = part.is_wide and (exact or UInt64.new(number)) or math.floor(number)
    if part.is_lower_half then
        value = UInt64.new(value:lower(), reader.message.counter:higher())
    end
    local item, how = tree:add(part.field, reader.tvb(from, reader.at - from), value), part.how
    if how.is_unused then
        item:set_hidden()
    elseif how.format then
        item:append_text(" (" .. (how.names and how.names[value] or how.format:format(value * how.scale)) .. ")")
    end
    return value
end

local add_part

local function name_entry(entry, part, values)
    local texts = {}
    for column, value in ipairs(values) do
        texts[column] = tostring(value)
    end
    entry:set_text(part.title and part.title(values) or part.entry:format(table.unpack(texts)))
end

-- Returns the values of each entry.
local function add_list(reader, tree, part)
    local from = reader.at
    local count = read_length(reader, part.name)
    if count > part.most then
        refuse(part.name .. " has over " .. part.most .. " entries")
    end
    local subtree, rows = tree:add(part.field, reader.tvb(from, reader.at - from), count), {}
    for index = 1, count do
        local start = reader.at
        if read_length(reader, part.name) ~= #part.columns then
            refuse("an entry of " .. part.name .. " is not of " .. #part.columns .. " values")
        end
        local entry, values = subtree:add(reader.tvb(start, 1), "Entry"), {}
        for column, inner in ipairs(part.columns) do
            values[column] = add_part(reader, entry, inner)
        end
        name_entry(entry, part, values)
        entry:set_len(reader.at - start)
        rows[index] = values
    end
    subtree:set_len(reader.at - from)
    return rows
end

-- An array of a few integers, which are returned as rows of one.
local function add_few(reader, tree, part)
    local count, rows = read_length(reader, part.name), {}
    if count > part.how.up_to then
        refuse(part.name .. " has too many entries")
    end
    for index = 1, count do
        rows[index] = { add_integer(reader, tree, part) }
    end
    return rows
end

local function read_size(reader, name, most)
    local first = take(reader, 1, name):uint()
    local size = take(reader, BIN_BYTES[first] or refuse(name .. " is no bin"), name):uint()
    return size <= most and size or refuse(name .. " has over " .. most .. " bytes")
end

local function add_lanes(reader, tree, part)
    local from = reader.at
    local size = read_size(reader, part.name, 2 * MAX_PATH)
    if size % 2 == 1 then
        refuse("lanes has an odd number of bytes")
    end
    local subtree = tree:add(part.field, reader.tvb(from, reader.at - from), math.floor(size / 2))
    for _ = 2, size, 2 do
        subtree:add(part.lane, take(reader, 2, part.name))
    end
    subtree:set_len(reader.at - from)
    return size / 2
end

-- Returns the spare bits of a table's row, and then its cells.
local function cut_row(bytes, widths)
    local cells, bit = {}, 0
    for column, width in ipairs(widths) do
        cells[column] = 0
        for _ = 1, width do
            local byte = bytes:range(math.floor(bit / 8), 1):uint()
            cells[column], bit = 2 * cells[column] + math.floor(byte / 2 ^ (7 - bit % 8)) % 2, bit + 1
        end
    end
    return table.unpack(cells)
end

local function read_table_head(reader, part, size)
    if size <= 8 then
        refuse(part.name .. " has no rows")
    end
    local widths, bits = { 0 }, 0
    for column = 2, 5 do
        widths[column] = take(reader, 1, part.name):uint()
        bits = bits + widths[column]
    end
    local first, row_size = take(reader, 4, part.name):uint(), math.max(math.ceil(bits / 8), 1)
    if math.max(table.unpack(widths)) > 32 or first == 0 then
        refuse(part.name .. " has a column of over 32 bits, or a first start of 0")
    elseif (size - 8) % row_size ~= 0 or size - 8 > part.most * row_size then
        refuse(part.name .. " is not up to " .. part.most .. " whole rows")
    end
    widths[1] = 8 * row_size - bits
    return math.floor((size - 8) / row_size), row_size, widths, first
end

-- Version 2's table of acknowledgements or votes. A vote has no request.
local function add_table(reader, tree, part)
    local from, rows = reader.at, {}
    local size, count, row_size, widths, first = read_size(reader, part.name, 8 + 16 * part.most), 0, nil, nil, nil
    if size > 0 then
        count, row_size, widths, first = read_table_head(reader, part, size)
    end
    local subtree = tree:add(part.field, reader.tvb(from, reader.at - from), count)
    for index = 1, count do
        local bytes = take(reader, row_size, part.name)
        local spare, id, start, low, request = cut_row(bytes, widths)
        start = start > 0 and start + first - 1 or 0
        if spare > 0 or start > U32 then
            refuse(part.name .. " has an id or a start that is out of range")
        end
        local entry, values = subtree:add(bytes, "Entry"), { id, UInt64.new(request, request > 0 and start or 0) }
        values[#part.columns] = UInt64.new(low, start)
        for column, inner in ipairs(part.columns) do
            entry:add(inner.field, bytes, values[column])
        end
        name_entry(entry, part, values)
        rows[index] = values
    end
    subtree:set_len(reader.at - from)
    return rows
end

-- Adds the parts from `first` on, and keeps their values in the message.
local function add_parts(reader, tree, parts, first)
    for index = first, #parts do
        reader.message[parts[index].name] = add_part(reader, tree, parts[index])
    end
end

local function add_nested(reader, tree, part)
    local from = reader.at
    local count = read_length(reader, part.name)
    if count == 0 then
        return nil
    elseif count ~= #part.parts then
        refuse(part.name .. " has " .. count .. " fields, not " .. #part.parts)
    end
    local subtree = tree:add(part.field, reader.tvb(from, 1))
    add_parts(reader, subtree, part.parts, 1)
    subtree:set_len(reader.at - from)
    return true
end

local function add_bytes(reader, tree, part)
    local size = read_size(reader, part.name, part.most or MAX_TAG)
    if size > 0 then
        tree:add(part.field, take(reader, size, part.name))
    end
end

function add_part(reader, tree, part)
    local add = part.how and (part.how.up_to and add_few or add_integer)
        or part.columns and (part.is_table and add_table or add_list)
        or part.parts and add_nested
        or part.lane and add_lanes
        or add_bytes
    return add(reader, tree, part)
end

-- The claim comes late, and decides what the fields before it mean.
local function has_claim(tvb, at)
    local reader, left = { tvb = tvb, at = at }, #SITE_LAYOUT - 4
    while left > 0 do
        local first = take({ tvb = tvb, at = reader.at }, 1, ""):uint()
        if ARRAY_BYTES[first] or (first >= 0x90 and first <= 0x9f) then
            left = left + read_length(reader, "")
        elseif BIN_BYTES[first] then
            local size = read_size(reader, "", MAX_DATAGRAM)
            reader.at = reader.at + size
        else
            read_integer(reader, "")
        end
        left = left - 1
    end
    return read_length(reader, "") > 0
end

local function has_header(tvb)
    return tvb:len() >= 6 and tvb:raw(0, 6):find("^\220\0[^\128-\255][^\128-\255][^\128-\255]\207") ~= nil
end

local function add_other_version(reader, tree, version)
    local kind = changed(LAYOUT[2], { most = 127 })
    local sender
    for index = 2, PREAMBLE do
        sender = add_integer(reader, tree, index == 2 and kind or LAYOUT[index])
    end
    refuse(string.format("car %.0f speaks version %d", sender, version), OTHER_VERSION)
end

local function add_message(tvb, tree)
    if tvb:reported_len() > MAX_DATAGRAM then
        refuse("it has over " .. MAX_DATAGRAM .. " bytes")
    end
    local message = {}
    local reader = { tvb = tvb, at = 0, message = message }
    local count = read_length(reader, "the datagram")
    local version = add_integer(reader, tree, LAYOUT[1])
    local layout = version == 1 and LAYOUT
    if version == 2 and count == #SITE_LAYOUT then
        local is_read, is_on_a_site = pcall(has_claim, tvb, reader.at) -- a flaw is named when it is reached
        layout = is_read and is_on_a_site and SITE_LAYOUT or VOTING_LAYOUT
    end
    if not layout then
        add_other_version(reader, tree, version)
    elseif count ~= #layout then
        refuse("it has " .. count .. " fields, not " .. #layout)
    end
    add_parts(reader, tree, layout, 2)
    if reader.at < tvb:reported_len() then
        refuse("bytes follow the tag")
    elseif version == 2 and not (message.ballot or message.claim) then
        refuse("it has neither a ballot nor a claim")
    elseif not has_header(tvb) then
        refuse("version, kind and slot are not at their fixed offsets")
    end
    return message
end

-- Takes the clearances out of the message's relays and acknowledgements.
local function add_clearances(tree, message)
    local relays = {}
    message.clears, message.voids = {}, {}
    for _, relay in ipairs(message.finished) do
        local others, counter, is_void = {}, nil, false
        local is_mark = relay[2] == 0 and relay[1] == message.id -- of a stated hardest braking
        for _, ack in ipairs(message.acks) do
            if relay[2] == 0 and ack[1] == relay[1] and not is_mark then
                is_void, counter = is_void or (counter ~= nil and counter ~= ack[3]), ack[3]
            else
                others[#others + 1] = ack
            end
        end
        message.acks = others
        if counter then
            tree:add(is_void and VOIDED or CLEARED, relay[1]):set_generated()
        end
        if not is_mark then
            table.insert(not counter and relays or is_void and message.voids or message.clears, relay)
        end
    end
    message.finished = relays
end

local function is_repeat()
    for _, code_point in ipairs(CODE_POINTS) do
        local found = code_point()
        if found and found.value == REPEAT_DSCP then
            return true
        end
    end
    return false
end

local LISTED = {
    { "waits_for", "waits for" },
    { "acks", "acks" },
    { "finished", "relays" },
    { "clears", "clears" },
    { "voids", "voids the clearance of" },
    { "ballot.votes", "votes for" },
    { "ballot.records", "passes on" },
    { "ballot.misses", "misses" },
}

local function summary(message)
    local parts = { string.format("%s car %.0f", KINDS[message.kind], message.id), STAGES[message.stage] }
    local is_on_a_trip = message.stage == 1 or message.stage == 2
    if is_on_a_trip and message.passages then
        parts[2] = #message.passages == 0 and "joining" or message.kind == 2 and "parked" or "on the site"
        local place = "at (%.2f, %.2f), %.2f m/s"
        parts[3] = place:format(message.x_cm / 100, message.y_cm / 100, message.speed * 0.02)
    elseif message["ballot.blind"] == 1 then
        parts[2] = "blind"
    elseif is_on_a_trip then
        parts[#parts + 1] = ROUTES[message.route]
        parts[#parts + 1] = string.format("%+.2f m, %.2f m/s", message.front_mm / 1000, message.speed * 0.02)
    end
    if message.overrun == 1 then
        parts[#parts + 1] = "OVERRUN"
    end
    if message.claim and message.astray_mm > 0 then
        parts[#parts + 1] = "ASTRAY"
    end
    if message.ballot and message["ballot.standing"] > 0 then
        parts[#parts + 1] = STANDINGS[message["ballot.standing"]]
    end
    if message["ballot.asks"] == 1 then
        parts[#parts + 1] = "asks for votes"
    end
    for _, listed in ipairs(LISTED) do
        local cars = {}
        for index, row in ipairs(message[listed[1]] or {}) do
            cars[index] = string.format("%.0f", row[1])
        end
        if #cars > 0 then
            parts[#parts + 1] = listed[2] .. " " .. (#cars > 4 and #cars .. " cars" or table.concat(cars, " "))
        end
    end
    parts[#parts + 1] = "slot " .. tostring(message.slot)
    return table.concat(parts, ", ")
end

local function dissect(tvb, pinfo, root)
    pinfo.cols.protocol = "v2vd"
    local tree, text = root:add(v2vd, tvb()), "A probe from v2vd doctor"
    if tvb:len() < #PROBE or tvb:raw(0, #PROBE) ~= PROBE then
        local is_whole, result = pcall(add_message, tvb, tree)
        if is_whole then
            add_clearances(tree, result)
            text = summary(result)
            if is_repeat() then
                tree:add(REPEAT, true):set_generated()
                text = "Repeat of " .. text
            end
        elseif type(result) == "table" then
            local prefix = result.kind == MALFORMED and "Malformed: " or result.kind == PARTIAL and "Partial: "
            text = (prefix or "") .. result.cause
            tree:add_proto_expert_info(result.kind, text)
        else
            error(result, 0)
        end
    end
    pinfo.cols.info = text
    tree:append_text(": " .. text)
    return tvb:len()
end

v2vd.dissector = dissect

v2vd:register_heuristic("udp", function(tvb, pinfo, root)
    return has_header(tvb) and dissect(tvb, pinfo, root) > 0
end)

local ports, port = DissectorTable.get("udp.port"), DEFAULT_PORT
ports:add(port, v2vd)
v2vd.prefs.port = Pref.uint("UDP port", DEFAULT_PORT, "All on this port is taken for v2vd. 0 is none.")

function v2vd.prefs_changed()
    if port then
        ports:remove(port, v2vd)
    end
    port = v2vd.prefs.port >= 1 and v2vd.prefs.port <= 65535 and v2vd.prefs.port or nil
    if port then
        ports:add(port, v2vd)
    end
end
