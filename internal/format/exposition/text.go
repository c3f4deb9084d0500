package exposition

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
)

// nextLine reads any line of the three text formats.
func (s *Scanner) nextLine(expect []byte) (bool, error) {
	classic := s.format == Text
	for s.at < len(s.page) {
		s.Offset = s.at
		line := lexer{text: s.page, at: s.at, classic: classic}
		line.skipBlanks()
		var err error
		switch first := line.peek(); {
		case classic && first == 0:
			return false, nil // Padding after the page.
		case classic && first == '\n':
			s.at = line.at + 1
			continue
		case !classic && line.skip("# EOF"):
			if len(bytes.TrimSpace(s.page[line.at:])) > 0 {
				return false, errors.New("the page goes on after # EOF")
			}
			return false, nil
		case first == '#':
			var declared declared
			declared, err = line.comment()
			if err == nil && declared.keyword == "" {
				s.at = line.at
				continue
			}
			s.Key, s.Shape = s.page[s.at:line.at], declaration
		default:
			err = s.sampleLine(&line, expect)
		}
		s.at, s.Expected = line.at, bytes.Equal(s.Key, expect)
		return true, err
	}
	if !classic {
		s.Offset = len(s.page)
		return false, errors.New("the page ends without # EOF, so it may be cut short")
	}
	return false, nil
}

func (s *Scanner) sampleLine(line *lexer, expect []byte) error {
	line.at = s.at
	if !line.skipKey(expect) {
		if err := line.series(nil); err != nil {
			return err
		}
	}
	s.Key = s.page[s.at:line.at]
	switch {
	case line.classic:
		return s.classicValue(line)
	case s.format == OpenMetrics2 && line.skip(" {"):
		return s.compositeValue(line)
	case !line.skip(" "):
		return errors.New("expected a space and a value after the series")
	}
	value, err := line.value()
	if err != nil {
		return err
	}
	at, err := line.stamp()
	if err != nil {
		return err
	}
	if s.Exemplars, err = line.exemplars(s.Exemplars, len(s.Values)); err != nil {
		return err
	}
	s.addSingle(value, at)
	return nil
}

func (s *Scanner) classicValue(line *lexer) error {
	line.skipBlanks()
	value, err := line.value()
	if err != nil {
		return err
	}
	var at stamp
	line.skipBlanks()
	if line.peek() != '\n' {
		word := line.word()
		if at.time, err = strconv.ParseInt(borrow(word), 10, 64); err != nil {
			return fmt.Errorf("expected a time in milliseconds, not %s", quote(word))
		}
		at.timed = true
		line.skipBlanks()
	}
	s.addSingle(value, at)
	return line.end()
}

// skipKey moves past the expected series, if that is the whole of the line's.
func (l *lexer) skipKey(key []byte) bool {
	rest, found := bytes.CutPrefix(l.text[l.at:], key)
	if !found || len(key) == 0 || len(rest) < 2 || rest[0] != ' ' || key[len(key)-1] == '\n' {
		return false
	}
	if l.classic && (rest[1] == '{' || isBlank(rest[1])) {
		return false // Classic text may put blanks between a name and its labels.
	}
	l.at += len(key)
	return true
}

func (l *lexer) value() (float64, error) {
	if value, end := scanDecimal(l.text, l.at); end > l.at && (l.text[end] == ' ' || l.text[end] == '\n') {
		l.at = end
		return value, nil
	}
	return parseValue(l.word())
}

// stamp reads the time and the start that may follow a value in OpenMetrics.
func (l *lexer) stamp() (at stamp, err error) {
	if l.peek() == '\n' {
		return at, nil
	}
	if !l.sees(" st@") && !l.sees(" ct@") {
		if at.time, at.timed, err = l.time(); err != nil {
			return at, err
		}
	}
	if l.skip(" st@") || l.skip(" ct@") {
		seconds, end := scanDecimal(l.text, l.at)
		if end > l.at && l.text[end] == '\n' {
			l.at = end
		} else {
			seconds, err = parseSeconds(l.word())
		}
		at.start = startOfMilliseconds(seconds * 1000)
	}
	return at, err
}

// time reads a time in seconds, if one follows. It is cut to milliseconds as Prometheus cuts it.
func (l *lexer) time() (time int64, found bool, err error) {
	if l.sees(" # {") || !l.skip(" ") {
		return 0, false, nil
	}
	seconds, err := parseSeconds(l.word())
	return int64(seconds * 1000), true, err
}

// exemplars reads the rest of an OpenMetrics line.
func (l *lexer) exemplars(dst []Exemplar, of int) (_ []Exemplar, err error) {
	for count := 0; l.skip(" # {"); count++ {
		if count == MaxParts {
			return dst, fmt.Errorf("more than %d exemplars", MaxParts)
		}
		e, first := Exemplar{Of: of}, l.at
		if err = l.labels(nil, false); err != nil {
			return dst, fmt.Errorf("in an exemplar: %w", err)
		}
		e.Labels = l.text[first:l.at]
		if !l.skip(" ") {
			return dst, errors.New("expected a space and a value after the exemplar's labels")
		}
		if e.Value, err = l.value(); err != nil {
			return dst, err
		}
		if e.Time, e.Timed, err = l.time(); err != nil {
			return dst, err
		}
		dst = append(dst, e)
	}
	return dst, l.end()
}
