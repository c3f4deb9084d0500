package operator

import (
	"github.com/prometheus/prometheus/storage"

	store "github.com/onset-metrics/onset/internal/store/reader"
)

// prefetchAt is called before the member at an index is read. Once in each batch it has the store load that batch into
// the CPU's cache, so that the waits for memory overlap. That works only for series that come from a selector.
func (n *node) prefetchAt(members []int32, at int) {
	if at%store.PrefetchedAtOnce != 0 {
		return
	}
	var (
		stored [store.PrefetchedAtOnce]storage.Series
		source *reader
		count  int
	)
	for _, member := range members[at:min(at+len(stored), len(members))] {
		o, i := n.sourceOf(int(member))
		if o == nil {
			return
		}
		source, stored[count] = o, o.selection.stored[i]
		count++
	}
	if count > 1 {
		store.Prefetch(stored[:count], source.call.Mint, source.call.Maxt)
	}
}

// sourceOf returns the reader and its series from which a series is mainly computed, or nil.
func (n *node) sourceOf(i int) (*reader, int) {
	for n.shared == nil && n.merged == nil {
		switch o := n.operator.(type) {
		case *reader:
			return o, i
		case *withScalar:
			n = o.vector
		case *valueFunction:
			n = o.input
		case *relabelling, nameRemoval:
			n = n.inputs[0]
		case *filter:
			n, i = o.input, int(o.listed[i])
		case *join:
			n, i = o.many.node, int(o.pairs[i].many)
			// The others are fillers.
			if i >= len(n.series) {
				return nil, 0
			}
		default:
			return nil, 0
		}
	}
	return nil, 0
}
