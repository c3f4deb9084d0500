package exposition

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"
)

// lexer is a place in text.
type lexer struct {
	text []byte
	at   int
	// classic text may have blanks between any two tokens, and needs no commas between labels.
	classic bool
}

var (
	errTooManyLabels = fmt.Errorf("more than %d labels", MaxLabels)

	unescaper            = strings.NewReplacer(`\\`, `\`, `\n`, "\n", `\"`, `"`)
	classicHelpUnescaper = strings.NewReplacer(`\\`, `\`, `\n`, "\n")
)

func isBlank(c byte) bool { return c == ' ' || c == '\t' }

func unescape(text []byte) string {
	if bytes.IndexByte(text, '\\') < 0 {
		return borrow(text)
	}
	return unescaper.Replace(borrow(text))
}

// peek gives a line feed at the end of the text.
func (l *lexer) peek() byte {
	if l.at < len(l.text) {
		return l.text[l.at]
	}
	return '\n'
}

func (l *lexer) sees(word string) bool {
	return len(l.text)-l.at >= len(word) && string(l.text[l.at:l.at+len(word)]) == word
}

func (l *lexer) skip(word string) bool {
	found := l.sees(word)
	if found {
		l.at += len(word)
	}
	return found
}

func (l *lexer) skipBlanks() bool {
	first := l.at
	for l.classic && isBlank(l.peek()) {
		l.at++
	}
	return l.at > first
}

// word reads up to the next blank or the end of the line.
func (l *lexer) word() []byte {
	first := l.at
	for c := l.peek(); c != '\n' && !isBlank(c); c = l.peek() {
		l.at++
	}
	return l.text[first:l.at]
}

// restOfLine reads through the line feed, and returns what is before it.
func (l *lexer) restOfLine() []byte {
	rest, _, _ := bytes.Cut(l.text[l.at:], []byte("\n"))
	l.at += len(rest) + 1
	return rest
}

func (l *lexer) end() error {
	if !l.skip("\n") {
		return fmt.Errorf("expected the end of the line, not %s", quote(l.restOfLine()))
	}
	return nil
}

// bareName reads a name that needs no quotes. Only a metric's may hold colons.
func (l *lexer) bareName(colons bool) []byte {
	first := l.at
	for c := l.peek(); (c|0x20)-'a' < 26 || c == '_' || c-'0' <= 9 && l.at > first || c == ':' && colons; c = l.peek() {
		l.at++
	}
	return l.text[first:l.at]
}

// quoted reads from an opening quote, and returns what is inside, still escaped.
func (l *lexer) quoted() ([]byte, error) {
	first := l.at + 1
	for i := first; i < len(l.text); i++ {
		switch l.text[i] {
		case '\\':
			i++
		case '"':
			l.at = i + 1
			return l.text[first:i], nil
		}
	}
	return nil, errors.New("a quote is not closed")
}

// name reads a bare or a quoted name.
func (l *lexer) name(ofMetric bool) ([]byte, error) {
	if l.peek() == '"' {
		return l.quoted()
	}
	if name := l.bareName(ofMetric); len(name) > 0 {
		return name, nil
	}
	if ofMetric {
		return nil, errors.New("expected a metric name")
	}
	return nil, errors.New("expected a label name")
}

// series reads a name and its labels. It only checks them if into is nil.
func (l *lexer) series(into *Series) error {
	first := l.at
	l.skipBlanks()
	if l.skip("{") {
		return l.labels(into, true)
	}
	if len(l.bareName(true)) == 0 {
		return errors.New("expected a metric name")
	}
	end := l.at
	if into != nil {
		// Prometheus makes the blanks before a name part of it.
		into.Name = borrow(l.text[first:end])
	}
	l.skipBlanks()
	if l.skip("{") {
		return l.labels(into, false)
	}
	l.at = end
	return nil
}

// labels reads from after an opening brace through the closing one.
func (l *lexer) labels(into *Series, needsName bool) error {
	for count := 0; ; count++ {
		l.skipBlanks()
		if l.skip("}") {
			if needsName {
				return errors.New("the series has no metric name")
			}
			return nil
		}
		if count == MaxLabels {
			return errTooManyLabels
		}
		inQuotes := l.peek() == '"'
		name, err := l.name(false)
		if err != nil {
			return err
		}
		l.skipBlanks()
		if c := l.peek(); needsName && inQuotes && (c == ',' || c == '}') {
			needsName = false
			if into != nil {
				into.Name = unescape(name)
			}
		} else if err := l.labelValue(into, name); err != nil {
			return err
		}
		l.skipBlanks()
		if !l.skip(",") && !l.classic && l.peek() != '}' {
			return errors.New("expected a comma or } after a label")
		}
	}
}

func (l *lexer) labelValue(into *Series, name []byte) error {
	equals := l.skip("=")
	l.skipBlanks()
	if !equals || l.peek() != '"' {
		return fmt.Errorf("expected = and a value in quotes after the label %s", quote(name))
	}
	value, err := l.quoted()
	switch {
	case err != nil:
		return err
	case !l.classic && bytes.IndexByte(value, '\n') >= 0:
		return errors.New("a quote is not closed")
	case !utf8.Valid(value):
		return fmt.Errorf("the value of the label %s is not UTF-8", quote(name))
	case into != nil:
		into.add(unescape(name), unescape(value))
	}
	return nil
}

// declared is a HELP, TYPE or UNIT line, still escaped. Any other comment has no keyword.
type declared struct {
	keyword    string
	name, text []byte
}

// comment reads a line from its # through its end.
func (l *lexer) comment() (d declared, err error) {
	separator := func() bool { return l.skipBlanks() || l.skip(" ") }
	if l.skip("#") && separator() {
		keywords := []string{"HELP", "TYPE", "UNIT"}
		if l.classic {
			keywords = keywords[:2]
		}
		for _, keyword := range keywords {
			if l.skip(keyword) {
				if separator() {
					d.keyword = keyword
				}
				break
			}
		}
	}
	if d.keyword == "" {
		if !l.classic {
			return d, errors.New("expected HELP, TYPE, UNIT or EOF after #")
		}
		l.restOfLine()
		return d, nil
	}
	if d.name, err = l.name(true); err != nil {
		return d, err
	}
	if !l.classic && l.peek() != ' ' && l.peek() != '\n' {
		return d, errors.New("expected a space after the metric name")
	}
	d.text = l.restOfLine()
	if len(d.text) > 0 {
		d.text = d.text[1:]
	}
	return d, nil
}
