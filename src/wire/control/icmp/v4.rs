//! The messages of the Internet Control Message Protocol (ICMP) for IPv4 (RFC 792). Each is emitted
//! with a checksum of zero.

use pnet_packet::icmp::destination_unreachable::{
    IcmpCodes as UnreachableCodes, MutableDestinationUnreachablePacket,
};
use pnet_packet::icmp::echo_reply::MutableEchoReplyPacket;
use pnet_packet::icmp::echo_request::EchoRequestPacket;
use pnet_packet::icmp::time_exceeded::{IcmpCodes as TimeExceededCodes, MutableTimeExceededPacket};
use pnet_packet::icmp::{IcmpCode, IcmpType, IcmpTypes};

use super::{Echo, ErrorReport, HEADER_LENGTH, IcmpError};
use crate::wire::ip::IPV4_HEADER;

/// An error's IP packet may have at most 576 bytes (RFC 1812, section 4.3.2.3).
const LONGEST_ERROR_MESSAGE: usize = 576 - IPV4_HEADER;

/// Whether messages of this type report errors (RFC 1122, section 3.2.2).
pub fn is_error(message_type: IcmpType) -> bool {
    matches!(
        message_type,
        IcmpTypes::DestinationUnreachable
            | IcmpTypes::SourceQuench
            | IcmpTypes::RedirectMessage
            | IcmpTypes::TimeExceeded
            | IcmpTypes::ParameterProblem
    )
}

/// Returns `None` unless `message` is an echo request.
pub fn parse_echo_request(message: &[u8]) -> Option<Echo<'_>> {
    let request = EchoRequestPacket::new(message)?;
    if request.get_icmp_type() != IcmpTypes::EchoRequest {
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
    reply.set_icmp_type(IcmpTypes::EchoReply);
    reply.set_identifier(echo.identifier);
    reply.set_sequence_number(echo.sequence_number);
    reply.set_payload(echo.data);
    bytes
}

pub fn emit_error(report: &ErrorReport) -> Vec<u8> {
    let quotation = report.quotation(LONGEST_ERROR_MESSAGE);
    let unreachable = |code| emit_unreachable(code, None, quotation);
    match report.error {
        IcmpError::NoRoute => unreachable(UnreachableCodes::DestinationNetworkUnreachable),
        IcmpError::NoHost => unreachable(UnreachableCodes::DestinationHostUnreachable),
        IcmpError::NoPort => unreachable(UnreachableCodes::DestinationPortUnreachable),
        IcmpError::TooBig { mtu } => {
            let code = UnreachableCodes::FragmentationRequiredAndDFFlagSet;
            emit_unreachable(code, Some(mtu), quotation)
        }
        IcmpError::TimeExceeded => emit_time_exceeded(quotation),
    }
}

/// Emits "destination unreachable". If the packet was too big, the message gives the next hop's
/// maximum transmission unit (RFC 1191, section 4).
fn emit_unreachable(code: IcmpCode, next_hop_mtu: Option<u16>, quotation: &[u8]) -> Vec<u8> {
    let mut bytes = vec![0; HEADER_LENGTH + quotation.len()];
    let mut message =
        MutableDestinationUnreachablePacket::new(&mut bytes).expect("the buffer fits the message");
    message.set_icmp_type(IcmpTypes::DestinationUnreachable);
    message.set_icmp_code(code);
    if let Some(mtu) = next_hop_mtu {
        message.set_next_hop_mtu(mtu);
    }
    message.set_payload(quotation);
    bytes
}

fn emit_time_exceeded(quotation: &[u8]) -> Vec<u8> {
    let mut bytes = vec![0; HEADER_LENGTH + quotation.len()];
    let mut message =
        MutableTimeExceededPacket::new(&mut bytes).expect("the buffer fits the message");
    message.set_icmp_type(IcmpTypes::TimeExceeded);
    message.set_icmp_code(TimeExceededCodes::TimeToLiveExceededInTransit);
    message.set_payload(quotation);
    bytes
}
