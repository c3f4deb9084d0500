package push

import (
	"strconv"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/stretchr/testify/require"
)

func pairsOf(text ...string) (pairs []labels.Label) {
	for ; len(text) > 0; text = text[2:] {
		pairs = append(pairs, labels.Label{Name: text[0], Value: text[1]})
	}
	return pairs
}

func TestBuildLabelsSortsAndDropsEmptyValues(t *testing.T) {
	set, err := BuildLabels(new(labels.ScratchBuilder), pairsOf("z", "1", "empty", "", "__name__", "größe.total", "A", "2"))
	require.NoError(t, err)
	require.True(t, labels.Equal(labels.FromStrings("A", "2", "__name__", "größe.total", "z", "1"), set), set)
}

func TestBadLabels(t *testing.T) {
	many := pairsOf("__name__", "x")
	for n := range MaxLabels {
		many = append(many, labels.Label{Name: "l" + strconv.Itoa(n), Value: "v"})
	}
	_, err := BuildLabels(new(labels.ScratchBuilder), many[:MaxLabels:MaxLabels])
	require.NoError(t, err)

	for want, pairs := range map[string][]labels.Label{
		"no metric name":               pairsOf("a", "b", "__name__", ""),
		"a label has no name":          pairsOf("__name__", "x", "", "b"),
		`label "a" is given twice`:     pairsOf("a", "1", "__name__", "x", "a", "2"),
		`name "\xff" is not valid UTF`: pairsOf("__name__", "x", "\xff", "b"),
		`value of label "a" is not`:    pairsOf("__name__", "x", "a", "\xff"),
		"more than 512 labels":         many,
		"longer than 256 KiB":          pairsOf("__name__", "x", "a", strings.Repeat("v", MaxLabelBytes)),
	} {
		_, err := BuildLabels(new(labels.ScratchBuilder), pairs)
		require.ErrorContains(t, err, want)
	}
}
