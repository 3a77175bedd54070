//! The messages of the Internet Control Message Protocol for IPv6 (ICMPv6, RFC 4443). Each is
//! emitted with a checksum of zero.

use pnet_packet::icmpv6::echo_reply::MutableEchoReplyPacket;
use pnet_packet::icmpv6::echo_request::EchoRequestPacket;
use pnet_packet::icmpv6::{Icmpv6Code, Icmpv6Type, Icmpv6Types, MutableIcmpv6Packet};

use super::{Echo, ErrorReport, HEADER_LENGTH, IcmpError};
use crate::wire::ip::IPV6_HEADER;

/// An error's IP packet must fit every IPv6 link, and so may have at most 1280 bytes (RFC 4443,
/// section 2.4).
const LONGEST_ERROR_MESSAGE: usize = 1280 - IPV6_HEADER;

/// The types below this one report errors (RFC 4443, section 2.1).
const FIRST_INFORMATIONAL_TYPE: u8 = 128;

// These are the codes of "destination unreachable" (RFC 4443, section 3.1).
const NO_ROUTE: Icmpv6Code = Icmpv6Code(0);
const ADDRESS_UNREACHABLE: Icmpv6Code = Icmpv6Code(3);
const PORT_UNREACHABLE: Icmpv6Code = Icmpv6Code(4);
/// "Packet too big" has only this code (RFC 4443, section 3.2).
const TOO_BIG: Icmpv6Code = Icmpv6Code(0);
/// This is the code of "time exceeded" that a router sends (RFC 4443, section 3.3).
const HOP_LIMIT_EXCEEDED: Icmpv6Code = Icmpv6Code(0);

/// Whether messages of this type report errors.
pub fn is_error(message_type: Icmpv6Type) -> bool {
    message_type.0 < FIRST_INFORMATIONAL_TYPE
}

/// Returns `None` unless `message` is an echo request (RFC 4443, section 4.1).
pub fn parse_echo_request(message: &[u8]) -> Option<Echo<'_>> {
    let request = EchoRequestPacket::new(message)?;
    if request.get_icmpv6_type() != Icmpv6Types::EchoRequest {
        return None;
    }
    Some(Echo {
        identifier: request.get_identifier(),
        sequence_number: request.get_sequence_number(),
        data: &message[HEADER_LENGTH..],
    })
}

pub fn emit_echo_reply(echo: &Echo) -> Vec<u8> {
    let mut bytes = vec![0; HEADER_LENGTH + echo.data.len()];
    let mut reply = MutableEchoReplyPacket::new(&mut bytes).expect("the buffer fits the message");
    reply.set_icmpv6_type(Icmpv6Types::EchoReply);
    reply.set_identifier(echo.identifier);
    reply.set_sequence_number(echo.sequence_number);
    reply.set_payload(echo.data);
    bytes
}

pub fn emit_error(report: &ErrorReport) -> Vec<u8> {
    let (message_type, code) = match report.error {
        IcmpError::NoRoute => (Icmpv6Types::DestinationUnreachable, NO_ROUTE),
        IcmpError::NoHost => (Icmpv6Types::DestinationUnreachable, ADDRESS_UNREACHABLE),
        IcmpError::NoPort => (Icmpv6Types::DestinationUnreachable, PORT_UNREACHABLE),
        IcmpError::TooBig { .. } => (Icmpv6Types::PacketTooBig, TOO_BIG),
        IcmpError::TimeExceeded => (Icmpv6Types::TimeExceeded, HOP_LIMIT_EXCEEDED),
    };
    // pnet has no types for ICMPv6's errors, so the word after the checksum counts as payload. It
    // holds the maximum transmission unit in "packet too big", and is unused in the others.
    let first_word = match report.error {
        IcmpError::TooBig { mtu } => u32::from(mtu),
        _ => 0,
    };
    let quotation = report.quotation(LONGEST_ERROR_MESSAGE);

    let mut bytes = vec![0; HEADER_LENGTH + quotation.len()];
    let mut message = MutableIcmpv6Packet::new(&mut bytes).expect("the buffer fits the message");
    message.set_icmpv6_type(message_type);
    message.set_icmpv6_code(code);
    message.set_payload(&[&first_word.to_be_bytes(), quotation].concat());
    bytes
}
