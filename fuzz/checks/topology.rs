//! The `topology` target: networks in GML and GraphML.

use std::collections::HashSet;

use weir::config::topology;

const GML: &str = r#"graph [ directed 0 # a comment
  node [ id 0 label "A &amp; B" Latitude 52.4 Longitude 4.9 graphics [ x 1 ] ]
  node [ id 1 label "C" Latitude -33.9 Longitude 151.2 ]
  node [ id 2 label "C" ]
  edge [ source 0 target 1 LinkSpeedRaw 1e9 ]
  edge [ source 1 target 2 ]
  edge [ source 2 target 2 ]
]"#;

const GRAPHML: &str = r#"<?xml version="1.0" encoding="iso-8859-2"?>
<graphml><key id="a" attr.name="label" for="node"><default>C</default></key>
<key id="b" attr.name="LinkSpeedRaw"/><graph edgedefault="directed">
<node id="0"><data key="a">A &amp; <![CDATA[B]]></data></node><node id="1"/><node id="2"/>
<edge source="0" target="1"><data key="b">1e9</data></edge><edge source="1" target="2"/>
</graph></graphml>"#;

/// Returns a small network in each format.
pub fn samples() -> Vec<Vec<u8>> {
    vec![GML.into(), GRAPHML.into()]
}

/// Checks that the nodes of an accepted file have names of their own, and that each edge joins two
/// of them with a delay that is possible on the Earth.
pub fn check(bytes: &[u8]) {
    let Ok(file) = topology::parse(bytes, "fuzz") else {
        return;
    };
    let mut names = HashSet::new();
    for name in &file.nodes {
        assert!(!name.is_empty() && !name.contains(char::is_control));
        assert!(names.insert(name));
    }
    for edge in &file.edges {
        assert!(edge.source != edge.target);
        assert!(edge.source.max(edge.target) < file.nodes.len());
        // Half of the equator takes 100.1 ms.
        assert!(edge.delay.unwrap_or_default().as_millis() < 101.0);
    }
}
