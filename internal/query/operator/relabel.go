package operator

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/schema"

	"github.com/onset-metrics/onset/internal/query/column"
)

// relabelling sets one label of each series, and leaves the values alone.
type relabelling struct {
	node        *node
	destination string
	// newValuer returns a function, for one goroutine, that gives the label's new value if it is to be set.
	newValuer func() func(labels.Labels) (value string, ok bool)
}

func (o *relabelling) list(d demand) []series {
	all := o.node.inputs[0].open(d.withoutMatchers())
	// Series differ as before if none has the label yet.
	o.node.mayClash = slices.ContainsFunc(all, func(s series) bool { return s.labels.Has(o.destination) })
	return o.node.e.relabel(len(all), func() func(int) series {
		valueOf, builder := o.newValuer(), labels.NewBuilder(labels.EmptyLabels())
		return func(i int) series {
			value, ok := valueOf(all[i].labels)
			if !ok {
				return all[i]
			}
			builder.Reset(all[i].labels)
			builder.Set(o.destination, value)
			return series{labels: builder.Labels(), dropsName: all[i].dropsName && o.destination != model.MetricNameLabel}
		}
	})
}

func (o *relabelling) compute(w *worker, i int, dst *column.Column) { o.node.inputs[0].read(w, i, dst) }

func newLabelReplace(n *node, destination, replacement, source, pattern string) operator {
	expression, err := regexp.Compile("^(?s:" + pattern + ")$")
	if err != nil {
		fail(fmt.Errorf("invalid regular expression in label_replace(): %s", pattern))
	}
	checkLabelName(destination, "destination", "label_replace")
	type outcome struct {
		value   string
		matches bool
	}
	return &relabelling{node: n, destination: destination, newValuer: func() func(labels.Labels) (string, bool) {
		// Many series have the same value.
		known := map[string]outcome{}
		return func(ls labels.Labels) (string, bool) {
			text := ls.Get(source)
			result, ok := known[text]
			if !ok {
				if match := expression.FindStringSubmatchIndex(text); match != nil {
					checkLabelSize(len(replacement)+strings.Count(replacement, "$")*len(text), "label_replace")
					result = outcome{value: string(expression.ExpandString(nil, replacement, text, match)), matches: true}
				}
				known[text] = result
			}
			return result.value, result.matches
		}
	}}
}

func newLabelJoin(n *node, destination, separator string, sources []string) operator {
	for _, source := range sources {
		checkLabelName(source, "source", "label_join")
	}
	checkLabelName(destination, "destination", "label_join")
	return &relabelling{node: n, destination: destination, newValuer: func() func(labels.Labels) (string, bool) {
		values := make([]string, len(sources))
		return func(ls labels.Labels) (string, bool) {
			size := 0
			for i, source := range sources {
				values[i] = ls.Get(source)
				size += len(values[i]) + len(separator)
			}
			checkLabelSize(size, "label_join")
			return strings.Join(values, separator), true
		}
	}}
}

func checkLabelName(name, role, function string) {
	if !model.UTF8Validation.IsValidLabelName(name) {
		fail(fmt.Errorf("invalid %s label name in %s(): %s", role, function, name))
	}
}

// checkLabelSize refuses, before it is made, a value that may be longer than labels can hold.
func checkLabelSize(size int, function string) {
	if size >= 1<<24 {
		fail(fmt.Errorf("a value that %s() makes must be shorter than 16 MiB", function))
	}
}

// nameRemoval ends a query whose operators have only marked the names that they drop.
type nameRemoval struct{ node *node }

func (e *evaluation) planNameRemoval(input *node) *node {
	r := recipe{name: "name removal", inputs: []*node{input}, expr: input.expr, scope: input.scope}
	return e.add(r, func(n *node) operator { return nameRemoval{n} })
}

func (o nameRemoval) list(d demand) []series {
	all := slices.Clone(o.node.inputs[0].open(d))
	for i, s := range all {
		if s.dropsName {
			all[i], o.node.mayClash = series{labels: s.labels.DropReserved(schema.IsMetadataLabel)}, true
		}
	}
	return all
}

func (o nameRemoval) compute(w *worker, i int, dst *column.Column) { o.node.inputs[0].read(w, i, dst) }
