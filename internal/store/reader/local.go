package reader

// IsLocal tells the query engine that it may add matchers to a selection, and select at any time.
func (q *querier) IsLocal() {}
