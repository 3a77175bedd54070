//! Tests of both formats of topology file.

use super::*;

/// A quarter of the equator, a repeated label, a parallel edge, a loop and a node without a place.
const GML: &str = r#"Creator "a test"
graph [ # a comment
  label "not a node's"
  node [ id 0 label "Zürich" Latitude 0 Longitude 0.0 graphics [ label "no" ] ]
  node [ id 1 label "A &amp; B" Latitude 0 Longitude -9e1 ]
  node [ id 7 label "A &#38; B" ]
  edge [ source 0 target 1 id "e1" LinkSpeedRaw 2500000000.0 ]
  edge [ source 1 target 0 ]
  edge [ source 7 target 7 ]
  edge [ source 1 target 7 ]
]
"#;

/// The same network, with each edge on the same line.
const GRAPHML: &str = r#"<?xml version="1.0" encoding="utf-8"?><graphml>
<key id="a" attr.name="label" for="node"/><key id="b" attr.name="Latitude"/><key id="c" attr.name="Longitude"/>
<key id="d" attr.name="LinkSpeedRaw" for="edge"/><key id="e" attr.name="id"/><graph><data key="a">no</data>
<node id="0"><data key="a">Zürich</data><data key="b">0</data><data key="c">0.0</data></node>
<node id="1"><data key="a">A &amp; B</data><data key="b">0</data><data key="c">-9e1</data></node>
<node id="7"><data key="e">8</data><data key="a"><![CDATA[A & B]]></data></node>
<edge source="0" target="1"><data key="d">2500000000.0</data></edge>
<edge source="1" target="0"/>
<edge source="7" target="7"/>
<edge source="1" target="7"/>
</graph></graphml>
"#;

fn read(text: &str) -> TopologyFile {
    parse(text.as_bytes(), "net").unwrap()
}

#[test]
fn names_rates_and_delays_follow_the_rules() {
    let file = read(GML);
    assert_eq!(file.nodes, ["Zürich", "A & B#1", "A & B#7"]);
    assert_eq!(
        file.warnings,
        ["net, line 9: the edge from `A & B#7` to itself is left out"]
    );
    let [first, parallel, last] = file.edges[..] else {
        panic!("{:?}", file.edges);
    };
    assert_eq!((first.source, first.target, first.line), (0, 1, 7));
    assert_eq!(first.rate, Some(Rate::mbit(2500)));
    // A quarter of the equator is 10,007.5 km.
    assert!((first.delay.unwrap().as_millis() - 50.0377).abs() < 1e-4);
    assert_eq!((parallel.source, parallel.target), (1, 0));
    assert_eq!((parallel.rate, parallel.delay), (None, first.delay));
    assert_eq!((last.target, last.delay), (2, None));
}

#[test]
fn delay_follows_the_great_circle() {
    // The way between these two leads over the pole, and is a sixth of the whole circle.
    let file = read(
        "graph [ node [ id 0 Latitude 60 Longitude 10 ] node [ id 1 Latitude 60 Longitude -170 ]
         edge [ source 0 target 1 ] ]",
    );
    assert!((file.edges[0].delay.unwrap().as_millis() - 33.3585).abs() < 1e-4);
}

#[test]
fn formats_encodings_and_line_ends_make_no_difference() {
    let expected = read(GML);
    for original in [GML, GRAPHML] {
        for line_end in ["\n", "\r\n", "\r"] {
            let text = original.replace('\n', line_end);
            let marked = format!("\u{feff}{text}");
            for bytes in [
                text.as_bytes().to_vec(),
                marked.as_bytes().to_vec(),
                marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
                text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
                WINDOWS_1252.encode(&text).0.into_owned(),
            ] {
                assert_eq!(parse(&bytes, "net").unwrap(), expected);
            }
        }
    }
}

#[test]
fn graphml_may_declare_an_encoding_and_defaults() {
    let text = GRAPHML
        .replace("utf-8", "iso-8859-2")
        .replace("Zürich", "Łódź")
        .replace(
            r#"for="edge"/>"#,
            r#"for="edge"><default>1e6</default></key>"#,
        );
    let file = parse(&encoding_rs::ISO_8859_2.encode(&text).0, "net").unwrap();
    assert_eq!(file.nodes[0], "Łódź");
    assert_eq!(file.edges[0].rate, Some(Rate::mbit(2500)));
    assert_eq!(file.edges[1].rate, Some(Rate::mbit(1)));
}

#[test]
fn names_are_unique_whatever_the_labels() {
    let file = read(
        r#"graph [ node [ id 1 label "a" ] node [ id 2 label "a" ] node [ id 3 label "a#1" ]
           node [ id 4 label " " ] node [ id 5 label "*" ] node [ id 6 label "two
           lines" ] edge [ source 1 target 2 ] ]"#,
    );
    assert_eq!(file.nodes, ["a#1#1", "a#2", "a#1", "4", "*#5", "two lines"]);
}

#[test]
fn impossible_values_and_directions_get_warnings() {
    let text = GML
        .replace("# a comment", "directed 1")
        .replace("-9e1", "700")
        .replace("2500000000.0", "0");
    let file = read(&text);
    assert_eq!((file.edges[0].rate, file.edges[0].delay), (None, None));
    let warnings = file.warnings.join("\n");
    for expected in [
        "line 2: the graph is directed",
        "line 5: this node's place",
        "line 7: this edge's LinkSpeedRaw",
    ] {
        assert!(warnings.contains(expected), "{warnings}");
    }
}

#[test]
fn mistakes_are_named_with_their_lines() {
    let deep_gml = "a [ ".repeat(100_000);
    let deep_xml = "<a>".repeat(100_000);
    for (text, expected) in [
        (GML.replace("id 7", "id 1"), "line 6: an earlier node has"),
        (GML.replace("id 7", ""), "line 6: this node has no `id`"),
        (
            GML.replace("target 0", "target 3"),
            "line 8: this edge's target is `3`",
        ),
        (
            GML.replace("-9e1", "52,4"),
            "line 5: this node's Longitude is `52,4`",
        ),
        (GML.replace("-9e1 ]", "1"), "line 5: `node [` is never"),
        (GML.replace("rich\"", "rich"), "line 4: a string here lacks"),
        (GML.repeat(2), "line 13: a second graph"),
        (
            GRAPHML.replace("</edge>", "</node>"),
            "line 7: this is not XML",
        ),
        (
            GRAPHML.replace("</graphml>\n", ""),
            "line 11: the file ends",
        ),
        ("0 1\n1 2\n".into(), "line 1: expected a key of GML"),
        ("<html></html>".into(), "it has no edge"),
        (String::new(), "it has no edge"),
        (deep_gml, "line 1: `a [` is never closed"),
        (deep_xml, "line 1: the file ends"),
    ] {
        let message = parse(text.as_bytes(), "net").unwrap_err().to_string();
        assert!(message.contains(expected), "{expected}: {message}");
    }
}
