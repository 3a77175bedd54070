//! Cutting a stored frame into the segments that a link queues.

use std::cell::RefCell;

use super::store::{Store, Stored};
use crate::link::{Body, Packet};
use crate::wire::{Frame, Info, Run};

thread_local! {
    static INFOS: RefCell<Vec<Info>> = const { RefCell::new(Vec::new()) };
    static SCRATCH: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

impl Body for Stored {
    fn split(whole: Packet<Self>, crowded: bool, mut each: impl FnMut(Packet<Self>)) {
        let Packet {
            info,
            route,
            hop,
            body,
        } = whole;
        let mut infos = INFOS.take();
        Store::with(|store| {
            let frame = Frame::parse_with_offload(store.bytes(&body));
            infos.extend(frame.iter().flat_map(|frame| {
                (0..info.segments).map(|segment| frame.segment_info(info, segment))
            }));
        });
        for (segment, info) in (0..info.segments).zip(infos.drain(..)) {
            let body = if crowded {
                body.cut_out(segment, info)
            } else {
                Some(body.share(segment))
            };
            body.into_iter().for_each(|body| {
                each(Packet {
                    info,
                    route,
                    hop,
                    body,
                })
            });
        }
        INFOS.set(infos);
    }
}

impl Stored {
    fn cut_out(&self, segment: u16, info: Info) -> Option<Self> {
        SCRATCH.with_borrow_mut(|single| {
            single.clear();
            let run = Run {
                segments: segment..segment + 1,
                ecn: info.ecn,
            };
            Store::with(|store| {
                Frame::parse_with_offload(store.bytes(self)).map(|frame| frame.write(&run, single))
            })?;
            Self::copy_of(single)
        })
    }
}
