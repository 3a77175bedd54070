# Ten XCP flows on a dumbbell of 1 Gbit/s and 100 ms for 30 s. Prints the packets that were acknowledged.

# With the argument "lean", packets carry only the headers in use, and not every one that ns-2 knows.
if {$argv eq "lean"} {
    remove-all-packet-headers
    add-packet-header Flags IP TCP XCP
}
set ns [new Simulator]

# The bottleneck has a buffer of one bandwidth-delay product, which is 8,333 packets of 1,500 bytes.
set left [$ns node]
set right [$ns node]
$ns duplex-link $left $right 1Gb 25ms XCP
foreach {from to} [list $left $right $right $left] {
    $ns queue-limit $from $to 8333
    [[$ns link $from $to] queue] set-link-capacity 1e9
}

# Each sender has a host and a faster link of its own, which adds the other half of the delay.
for {set flow 0} {$flow < 10} {incr flow} {
    set sender [new Agent/TCP/Reno/XCP]
    $sender set window_ 100000
    $sender set packetSize_ 1460
    set receiver [new Agent/TCPSink/XCPSink]
    set host [$ns node]
    $ns duplex-link $host $left 2Gb 25ms DropTail
    $ns queue-limit $host $left 100000
    $ns attach-agent $host $sender
    $ns attach-agent $right $receiver
    $ns connect $sender $receiver
    $ns at 0 "[$sender attach-app FTP] start"
    lappend senders $sender
}

$ns at 30 {$ns halt}
$ns run

set packets 0
foreach sender $senders {
    incr packets [$sender set ack_]
}
puts $packets
