//! A drawing in Graphviz's and in Mermaid's language. Names appear only in labels, and escaped.

use super::{Arrow, Graph, Kind, Vertex};

/// Okabe and Ito's colours, which most colour-blind readers can tell apart.
const COLOURS: [&str; 6] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"];

impl Graph {
    pub fn to_dot(&self) -> String {
        let vertex = |id, vertex: &Vertex| {
            let shape = match vertex.kind {
                Kind::Classifier => "hexagon",
                Kind::Forwarder | Kind::Function => "box",
                Kind::Path | Kind::Exit => "oval",
                Kind::Choice => "diamond",
            };
            format!("v{id} [shape={shape}, label={}];", dot_label(&vertex.lines))
        };
        let open = |id, lines: &[String]| {
            format!("subgraph cluster_{id} {{ style=rounded; label={};", dot_label(lines))
        };
        let mut lines = self.places(open, vertex, "}");
        lines.extend(self.arrows.iter().map(|arrow| {
            let (Arrow { from, to, .. }, label) = (arrow, dot_label(&arrow.lines));
            let (colour, style) =
                (arrow.colour().unwrap_or("gray30"), if arrow.goto { "dashed" } else { "solid" });
            format!(
                "v{from} -> v{to} [label={label}, color=\"{colour}\", fontcolor=\"{colour}\", style={style}];"
            )
        }));
        let fonts = "fontname=Helvetica; node [fontname=Helvetica]; edge [fontname=Helvetica, fontsize=10];";
        format!("digraph domain {{\n  rankdir=LR; {fonts}\n  {}\n}}\n", lines.join("\n  "))
    }

    pub fn to_mermaid(&self) -> String {
        let vertex = |id, vertex: &Vertex| {
            let (open, close) = match vertex.kind {
                Kind::Classifier => ("{{", "}}"),
                Kind::Forwarder | Kind::Function => ("[", "]"),
                Kind::Path | Kind::Exit => ("([", "])"),
                Kind::Choice => ("{", "}"),
            };
            format!("v{id}{open}{}{close}", mermaid_label(&vertex.lines))
        };
        // Mermaid leaves room for one line in a box's title.
        let open = |id, lines: &[String]| format!("subgraph n{id}[{}]", mermaid_label(&[lines.join(": ")]));
        let mut lines = self.places(open, vertex, "end");
        lines.extend(self.arrows.iter().map(|Arrow { from, to, lines, goto, .. }| {
            let label = if lines.is_empty() { String::new() } else { format!("|{}|", mermaid_label(lines)) };
            format!("v{from} {}{label} v{to}", if *goto { "-.->" } else { "-->" })
        }));
        let coloured =
            self.arrows.iter().enumerate().filter_map(|(index, arrow)| Some((index, arrow.colour()?)));
        lines.extend(coloured.map(|(index, colour)| format!("linkStyle {index} stroke:{colour}")));
        format!("flowchart LR\n  {}\n", lines.join("\n  "))
    }

    /// Each box around its vertices, then the vertices that lie in none.
    fn places(
        &self,
        open: impl Fn(usize, &[String]) -> String,
        vertex: impl Fn(usize, &Vertex) -> String,
        close: &str,
    ) -> Vec<String> {
        let mut boxes: Vec<_> =
            self.boxes.iter().enumerate().map(|(id, lines)| vec![open(id, lines)]).collect();
        let mut outside = Vec::new();
        for (id, drawn) in self.vertices.iter().enumerate() {
            match drawn.inside.and_then(|inside| boxes.get_mut(inside)) {
                Some(lines) => lines.push(format!("  {}", vertex(id, drawn))),
                None => outside.push(vertex(id, drawn)),
            }
        }
        boxes.into_iter().flat_map(|lines| lines.into_iter().chain([close.into()])).chain(outside).collect()
    }
}

impl Arrow {
    fn colour(&self) -> Option<&'static str> {
        self.path.map(|path| COLOURS[path % COLOURS.len()])
    }
}

/// Graphviz reads entities such as `&lt;` in plain labels too.
fn dot_label(lines: &[String]) -> String {
    let escape = |line: &String| line.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;");
    format!("\"{}\"", lines.iter().map(escape).collect::<Vec<_>>().join("\\n"))
}

/// Mermaid reads HTML, Markdown, directives and icon names (`fa:fa-user`) in labels, so little is left as it is.
fn mermaid_label(lines: &[String]) -> String {
    let escape = |line: &String| -> String {
        let harmless = if line.contains("fa-") { " ,.-/" } else { " ,.-/:" };
        let keep = |character: char| character.is_alphanumeric() || harmless.contains(character);
        line.chars().map(|c| if keep(c) { c.to_string() } else { format!("#{};", u32::from(c)) }).collect()
    };
    format!("\"{}\"", lines.iter().map(escape).collect::<Vec<_>>().join("<br>"))
}
