package exposition

// Ends are the places at which the key and the shape of an entry stop, in a text that holds the key and
// then the shape of one entry after another.
type Ends struct{ Key, Shape uint32 }

// ScanExpected is the fast path for text. It takes the entries from ends[i] on for as long as each line is
// the expected declaration, or the expected series with a plain number and perhaps a start. It returns the
// index of the first entry that it left for Next. It adds to Values, but sets no current entry.
func (s *Scanner) ScanExpected(text []byte, ends []Ends, i int) int {
	if !s.format.IsText() || len(s.Values)+len(ends) > MaxValues {
		return i
	}
	page, at, values := s.page, s.at, s.Values
	var from uint32
	if i > 0 {
		from = ends[i-1].Shape
	}
	for ; i < len(ends); i++ {
		end := ends[i]
		key := text[from:end.Key]
		after := at + len(key)
		if after >= len(page) || string(page[at:after]) != string(key) {
			break
		}
		from = end.Shape
		if end.Shape != end.Key {
			if !Shape(text[end.Key:end.Shape]).IsDeclaration() {
				break
			}
			at = after
			continue
		}

		number, last := scanDecimal(page, after+1)
		if page[after] != ' ' || last == after+1 {
			break
		}
		var start int64
		if page[last] != '\n' {
			start, last = s.scanStart(last)
			if page[last] != '\n' {
				break
			}
		}
		values = append(values, Value{Value: number, Time: s.options.Now, Start: start})
		at = last + 1
	}
	s.at, s.Values = at, values
	return i
}

// scanStart reads the start that follows a value, and returns the place after it, or at if there is none.
func (s *Scanner) scanStart(at int) (start int64, after int) {
	const mark = " st@"
	first := at + len(mark)
	if s.format == Text || first >= len(s.page) || string(s.page[at:first]) != mark {
		return 0, at
	}
	seconds, after := scanDecimal(s.page, first)
	if after == first {
		return 0, at
	}
	return startOfMilliseconds(seconds * 1000), after
}
