package check

import (
	"bytes"
	"errors"
	"io"
	"regexp"
	"slices"
	"sort"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/onset-metrics/onset/internal/format/yamlerror"
)

// maxNodes bounds what aliases may expand to.
const maxNodes = 2_000_000

// node is a YAML value with its key, if it has one. Aliases are expanded.
type node struct {
	key, value *yaml.Node
	file       string
	line       int
	parent     *node
	children   []*node
	// hidden leaves it out of the text. It is set for good on faulty nodes, and for a while in trials.
	hidden, faulty bool
}

func (n *node) name() string {
	if n.key == nil {
		return ""
	}
	return n.key.Value
}

func (n *node) isMapping() bool { return n.value.Kind == yaml.MappingNode }

func (n *node) visible() []*node {
	return slices.DeleteFunc(slices.Clone(n.children), func(c *node) bool { return c.hidden })
}

// get returns the entry with a key, also through a merge, or nil. n may be nil.
func (n *node) get(name string) *node {
	if n == nil {
		return nil
	}
	var merged *node
	for _, c := range n.visible() {
		if c.name() == name {
			return c
		}
		if merged == nil && (c.name() == "<<" || n.name() == "<<" && c.key == nil) {
			merged = c.get(name)
		}
	}
	return merged
}

// items returns what is left of a list. n may be nil.
func (n *node) items() []*node {
	if n == nil || n.value.Kind != yaml.SequenceNode {
		return nil
	}
	return n.visible()
}

// walk visits the node and, where visit returns true, all that is below it, hidden or not.
func (n *node) walk(visit func(*node) bool) {
	if visit(n) {
		for _, c := range n.children {
			c.walk(visit)
		}
	}
}

func (n *node) finding(message string) Finding {
	return Finding{File: n.file, Line: n.line, Message: message}
}

func (n *node) warning(message string) Finding {
	return Finding{File: n.file, Line: n.line, Message: message, Warning: true}
}

func scalar(text string) *yaml.Node { return &yaml.Node{Kind: yaml.ScalarNode, Value: text} }

func (n *node) addChild(key string, value *yaml.Node) *node {
	child := &node{key: scalar(key), value: value, file: n.file, line: n.line, parent: n}
	n.children = append(n.children, child)
	return child
}

// text writes the visible nodes as YAML, each scalar in the style that it had.
func (n *node) text() []byte {
	text, _ := yaml.Marshal(n.rebuild()) // These nodes came from the same library.
	return text
}

func (n *node) rebuild() *yaml.Node {
	built := bare(n.value)
	for _, c := range n.children {
		if c.hidden {
			continue
		}
		if c.key != nil {
			built.Content = append(built.Content, bare(c.key))
		}
		built.Content = append(built.Content, c.rebuild())
	}
	return built
}

func bare(from *yaml.Node) *yaml.Node {
	n := &yaml.Node{Kind: from.Kind, Value: from.Value, Style: from.Style &^ yaml.FlowStyle}
	if from.Style&yaml.TaggedStyle != 0 {
		n.Tag = from.Tag
	}
	return n
}

// parseTree reads the first document of clean text. The finding is nil unless the syntax is wrong.
func parseTree(file string, text []byte) (*node, *Finding) {
	var document yaml.Node
	if err := yaml.Unmarshal(text, &document); err != nil {
		return nil, new(syntaxFinding(file, text, err, func(text []byte) error { return yaml.Unmarshal(text, new(yaml.Node)) }))
	}
	if len(document.Content) == 0 {
		return &node{value: &yaml.Node{Kind: yaml.MappingNode}, file: file, line: 1}, nil
	}
	b := builder{open: map[*yaml.Node]bool{}}
	root := b.build(&node{file: file}, document.Content[0])
	return root, b.fault
}

// parseDocuments reads every document of clean text. With a finding, it returns those before the fault.
func parseDocuments(file string, text []byte) (roots []*node, _ *Finding) {
	documents, err := decodeAll(text)
	b := builder{open: map[*yaml.Node]bool{}}
	for _, document := range documents {
		roots = append(roots, b.build(&node{file: file}, document))
	}
	if err == nil {
		return roots, b.fault
	}
	return roots, new(syntaxFinding(file, text, err, func(text []byte) error {
		_, err := decodeAll(text)
		return err
	}))
}

func decodeAll(text []byte) (documents []*yaml.Node, _ error) {
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	for {
		var document yaml.Node
		err := decoder.Decode(&document)
		if errors.Is(err, io.EOF) {
			return documents, nil
		}
		if err != nil {
			return documents, err
		}
		documents = append(documents, document.Content...)
	}
}

type builder struct {
	nodes int
	open  map[*yaml.Node]bool
	fault *Finding
}

func (b *builder) build(n *node, value *yaml.Node) *node {
	n.line = value.Line
	if n.key != nil {
		n.line = n.key.Line
	}
	n.value = resolve(value)
	b.nodes++
	switch {
	case b.fault != nil:
	case b.nodes > maxNodes || b.open[n.value]:
		b.fault = new(n.finding("an alias contains itself, or the aliases expand to too much"))
	case n.key != nil && n.key.Kind != yaml.ScalarNode:
		b.fault = new(n.finding(yamlerror.ComplexKey))
	}
	b.open[n.value] = true
	for content := n.value.Content; len(content) > 0 && b.fault == nil; content = content[1:] {
		child := &node{file: n.file, parent: n}
		if n.isMapping() {
			child.key, content = resolve(content[0]), content[1:]
		}
		n.children = append(n.children, b.build(child, content[0]))
	}
	delete(b.open, n.value)
	return n
}

func resolve(n *yaml.Node) *yaml.Node {
	if n.Alias != nil {
		return n.Alias
	}
	return n
}

// secondDocument returns the line of a second document that has content, or 0.
func secondDocument(text []byte) int {
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	var first, second yaml.Node
	if decoder.Decode(&first) != nil || errors.Is(decoder.Decode(&second), io.EOF) || len(second.Content) == 0 || second.Content[0].Tag == "!!null" {
		return 0
	}
	return second.Line
}

var leadingLine = regexp.MustCompile(`^(?:yaml: )?line (\d+): `)

// findingOf takes the line from an error that begins with one.
func findingOf(file string, err error) Finding {
	f := Finding{File: file, Message: err.Error()}
	if match := leadingLine.FindStringSubmatch(f.Message); match != nil {
		f.Line, _ = strconv.Atoi(match[1])
		f.Message = f.Message[len(match[0]):]
	}
	return f
}

// syntaxFinding does not trust the parser's line, which is often that of the enclosing block, or missing.
// It takes the first line from there with which the text gives the same error.
func syntaxFinding(file string, text []byte, err error, parse func([]byte) error) Finding {
	f := findingOf(file, err)
	lines := bytes.SplitAfter(text, []byte("\n"))
	first := min(max(f.Line, 1), len(lines))
	f.Line = first + sort.Search(len(lines)-first, func(i int) bool {
		partial := parse(bytes.Join(lines[:first+i], nil))
		return partial != nil && partial.Error() == err.Error()
	})
	f.Message = strings.TrimPrefix(f.Message, "yaml: ")
	if strings.HasPrefix(f.Message, "unknown anchor") {
		f.Message = "an alias names no anchor; a value that begins with * needs quotes" // It may be a password.
	}
	f.Message = "not valid YAML: " + f.Message + unseenCause(lines[:f.Line])
	return f
}

// unseenCause names what an editor does not show. The parser may stumble only on the line after it.
func unseenCause(upToFault [][]byte) string {
	for i := len(upToFault) - 1; i >= max(0, len(upToFault)-2); i-- {
		switch line := upToFault[i]; {
		case bytes.HasPrefix(bytes.TrimLeft(line, " "), []byte("\t")):
			return "; line " + strconv.Itoa(i+1) + " is indented with a tab, and YAML needs spaces"
		case bytes.ContainsRune(line, '\u00a0'):
			return "; line " + strconv.Itoa(i+1) + " has a no-break space, which YAML does not take for a space"
		}
	}
	return ""
}
