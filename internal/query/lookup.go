package query

import (
	"context"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/onset-metrics/onset/internal/budget"
)

// listEntryBytes is what a label set or a value takes beside its text, in a slice that grows as it is filled.
const listEntryBytes = 40

// ForLookups returns the source of callers that collect the series or label values that they find. These are
// charged to the memory budget until the querier is closed. A querier is for one goroutine.
func (e *Engine) ForLookups(source storage.Queryable) storage.Queryable {
	return storage.QueryableFunc(func(mint, maxt int64) (storage.Querier, error) {
		querier, err := source.Querier(mint, maxt)
		if err != nil {
			return nil, err
		}
		return &lookup{Querier: querier, engine: e}, nil
	})
}

type lookup struct {
	storage.Querier
	engine *Engine
	// account is opened by the first charge, and cancel ends its time.
	account *budget.Account
	cancel  context.CancelFunc
	// refusal is the answer to every charge after the first that failed.
	refusal error
}

func (l *lookup) charge(ctx context.Context, bytes int64) error {
	if l.account == nil {
		ctx, l.cancel = context.WithTimeout(ctx, l.engine.options.Timeout)
		l.account = l.engine.options.Memory.OpenAccount(ctx, false)
	}
	if l.refusal == nil && l.account.Charge(bytes) != nil {
		l.refusal = l.engine.settle(l.account)
	}
	return l.refusal
}

func (l *lookup) Close() error {
	if l.account != nil {
		if l.refusal == nil {
			_ = l.engine.settle(l.account) // It only counts the waits.
		}
		l.account.Close()
		l.cancel()
	}
	return l.Querier.Close()
}

// LabelValues can charge only once the values are in memory. That still bounds what slow readers hold.
func (l *lookup) LabelValues(ctx context.Context, name string, hints *storage.LabelHints, matchers ...*labels.Matcher) ([]string, annotations.Annotations, error) {
	values, warnings, err := l.Querier.LabelValues(ctx, name, hints, matchers...)
	if err != nil {
		return nil, warnings, err
	}
	bytes := listEntryBytes * len(values)
	for _, value := range values {
		bytes += len(value)
	}
	return values, warnings, l.charge(ctx, int64(bytes))
}

func (l *lookup) Select(ctx context.Context, sorted bool, hints *storage.SelectHints, matchers ...*labels.Matcher) storage.SeriesSet {
	return &chargedSet{SeriesSet: l.Querier.Select(ctx, sorted, hints, matchers...), ctx: ctx, lookup: l}
}

type chargedSet struct {
	storage.SeriesSet
	ctx     context.Context
	lookup  *lookup
	current storage.Series
}

func (s *chargedSet) Next() bool {
	if !s.SeriesSet.Next() {
		return false
	}
	s.current = s.SeriesSet.At()
	return s.lookup.charge(s.ctx, listEntryBytes+int64(s.current.Labels().ByteSize())) == nil
}

func (s *chargedSet) At() storage.Series { return s.current }

func (s *chargedSet) Err() error {
	if s.lookup.refusal != nil {
		return s.lookup.refusal
	}
	return s.SeriesSet.Err()
}
