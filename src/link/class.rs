//! The classes into which a link sorts its packets.

use std::ops::{Index, IndexMut};

use crate::wire::Kind;

/// The most worse-service classes that a link can have.
pub const MAX_LEVELS: usize = 8;

/// The classes at normal priority: XCP, TCP and other.
const NORMAL_CLASSES: usize = 3;

const NAMES: [&str; NORMAL_CLASSES + MAX_LEVELS] = [
    "xcp", "tcp", "other", "low1", "low2", "low3", "low4", "low5", "low6", "low7", "low8",
];

/// A class of traffic. Three have normal priority. The rest are the worse-service levels of RC3,
/// which are sent only while no better packet waits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Class(usize);

impl Class {
    /// Data packets that carry XCP's header.
    pub const XCP: Self = Self(0);
    /// The data of all other flows, whether they are real TCP or not.
    pub const TCP: Self = Self(1);
    /// Everything else at normal priority, such as acknowledgements and pings.
    pub const OTHER: Self = Self(2);

    /// Every class, with those at normal priority first.
    pub fn all() -> impl Iterator<Item = Self> {
        (0..NAMES.len()).map(Self)
    }

    /// The class of a packet that has normal priority.
    #[inline]
    pub fn of_kind(kind: Kind) -> Self {
        match kind {
            Kind::Xcp => Self::XCP,
            Kind::Tcp => Self::TCP,
            Kind::XcpControl | Kind::Other => Self::OTHER,
        }
    }

    /// A worse-service class. Level 0 is served first.
    #[inline]
    pub fn of_level(level: usize) -> Self {
        Self(NORMAL_CLASSES + level)
    }

    /// The worse-service level, or `None` at normal priority.
    #[inline]
    pub fn level(self) -> Option<usize> {
        self.0.checked_sub(NORMAL_CLASSES)
    }

    #[inline]
    pub fn is_normal(self) -> bool {
        self.level().is_none()
    }

    /// The name that results and metrics use.
    pub fn name(self) -> &'static str {
        NAMES[self.0]
    }
}

/// One value for each class.
#[derive(Clone, Copy, Debug, Default)]
pub struct ByClass<T>([T; NAMES.len()]);

impl<T> ByClass<T> {
    pub fn iter(&self) -> impl Iterator<Item = (Class, &T)> {
        Class::all().zip(&self.0)
    }
}

impl<T> Index<Class> for ByClass<T> {
    type Output = T;

    #[inline]
    fn index(&self, class: Class) -> &T {
        &self.0[class.0]
    }
}

impl<T> IndexMut<Class> for ByClass<T> {
    #[inline]
    fn index_mut(&mut self, class: Class) -> &mut T {
        &mut self.0[class.0]
    }
}

/// One value for each of the two classes between which an XCP router divides its link.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct XcpAndTcp<T> {
    pub xcp: T,
    pub tcp: T,
}
