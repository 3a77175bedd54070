use std::ops::Range;

/// The latest stretch of a stream, addressed by stream offset. The caller keeps within one capacity of live bytes.
pub struct Ring {
    bytes: Vec<u8>,
}

impl Ring {
    pub fn new(capacity: usize) -> Self {
        Self {
            bytes: vec![0; capacity.max(1)],
        }
    }

    pub fn capacity(&self) -> u64 {
        self.bytes.len() as u64
    }

    fn places(&self, offset: u64, length: usize) -> [Range<usize>; 2] {
        let (start, length) = (
            (offset % self.capacity()) as usize,
            length.min(self.bytes.len()),
        );
        let first = length.min(self.bytes.len() - start);
        [start..start + first, 0..length - first]
    }

    pub fn write(&mut self, offset: u64, mut data: &[u8]) {
        for place in self.places(offset, data.len()) {
            let (part, rest) = data.split_at(place.len());
            self.bytes[place].copy_from_slice(part);
            data = rest;
        }
    }

    pub fn append_to(&self, offset: u64, length: usize, out: &mut Vec<u8>) {
        self.places(offset, length)
            .into_iter()
            .for_each(|place| out.extend_from_slice(&self.bytes[place]));
    }
}
