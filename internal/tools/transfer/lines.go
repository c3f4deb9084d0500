package transfer

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/onset-metrics/onset/internal/format/textfile"
)

// maxLineBytes is far above the longest series with the largest histogram.
const maxLineBytes = 64 << 20

// lineReader reads text of any size as UTF-8 lines, each ending in one line feed.
type lineReader struct {
	scanner *bufio.Scanner
	// mark and feed are the byte-order mark and the line feed of the text's encoding, once it is known.
	mark, feed []byte
	// searched is how much of the unfinished line is known to hold no line feed.
	searched int

	// line is valid until the next call of next.
	line   []byte
	number int64
	// offset is the number of bytes that were read.
	offset int64
	err    error
}

func newLineReader(r io.Reader) *lineReader {
	l := &lineReader{scanner: bufio.NewScanner(r)}
	l.scanner.Buffer(make([]byte, 256<<10), maxLineBytes)
	l.scanner.Split(l.split)
	return l
}

// detect tells UTF-16 by its mark, or by the zero byte of a first character that is ASCII.
func (l *lineReader) detect(text []byte) error {
	first := string(text[:min(len(text), 2)])
	switch {
	case first == "\x1f\x8b":
		return errors.New("the file is compressed with gzip: unpack it, or pipe it through gunzip and import -")
	case first == "\xff\xfe" || strings.IndexByte(first, 0) == 1:
		l.mark, l.feed = []byte("\xff\xfe"), []byte("\n\x00")
	case first == "\xfe\xff" || strings.IndexByte(first, 0) == 0:
		l.mark, l.feed = []byte("\xfe\xff"), []byte("\x00\n")
	default:
		l.mark, l.feed = []byte("\xef\xbb\xbf"), []byte("\n")
	}
	return nil
}

func (l *lineReader) split(data []byte, atEOF bool) (int, []byte, error) {
	if len(data) == 0 || l.feed == nil && len(data) < 2 && !atEOF {
		return 0, nil, nil
	}
	if l.feed == nil {
		if err := l.detect(data); err != nil {
			return 0, nil, err
		}
	}
	for from := l.searched; ; from++ {
		i := bytes.Index(data[from:], l.feed)
		if i < 0 {
			break
		}
		from += i
		if from%len(l.feed) == 0 {
			l.searched = 0
			return from + len(l.feed), data[:from+len(l.feed)], nil
		}
	}
	if atEOF {
		return len(data), data, nil
	}
	l.searched = len(data) - 1
	return 0, nil, nil
}

func (l *lineReader) next() bool {
	if !l.scanner.Scan() {
		l.err = l.scanner.Err()
		if errors.Is(l.err, bufio.ErrTooLong) {
			l.err = fmt.Errorf("line %d is longer than %d MiB", l.number+1, maxLineBytes>>20)
		}
		return false
	}
	raw := l.scanner.Bytes()
	l.number++
	l.offset += int64(len(raw))
	// With the mark in front, no later line is taken for another encoding.
	l.line = l.line[:0]
	if l.number > 1 {
		l.line = append(l.line, l.mark...)
	}
	l.line = append(l.line, raw...)
	text, err := textfile.Clean(l.line)
	if err != nil {
		l.err = fmt.Errorf("line %d: %s", l.number, strings.TrimPrefix(err.Error(), "line 1: "))
		return false
	}
	l.line = append(l.line[:0], text...)
	return true
}
