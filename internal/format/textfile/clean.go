package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"unicode/utf16"
	"unicode/utf8"
)

// Clean returns the text as UTF-8 with no byte-order mark, in which every line ends in one line
// feed. It reads UTF-8, and UTF-16 of either byte order with or without a mark. It never writes
// to data, and returns data itself if that is clean already.
func Clean(data []byte) ([]byte, error) {
	text, err := Decode(data)
	if err != nil {
		return nil, err
	}
	if bytes.Contains(text, []byte("\r\n")) {
		text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
	}
	if len(text) > 0 && text[len(text)-1] != '\n' {
		text = bytes.TrimSuffix(text, []byte("\r"))
		text = append(text[:len(text):len(text)], '\n')
	}
	return text, nil
}

// Decode is the part of Clean that leaves line ends alone. It does not read through UTF-8.
func Decode(data []byte) ([]byte, error) {
	starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	switch {
	case starts("\xef\xbb\xbf"):
		return data[3:], nil
	case starts("\xff\xfe\x00\x00"), starts("\x00\x00\xfe\xff"):
		return nil, errors.New("the text is UTF-32; save it as UTF-8")
	case starts("\xff\xfe"):
		return fromUTF16(data[2:], binary.LittleEndian)
	case starts("\xfe\xff"):
		return fromUTF16(data[2:], binary.BigEndian)
	case looksLikeUTF16(data, binary.LittleEndian):
		return fromUTF16(data, binary.LittleEndian)
	case looksLikeUTF16(data, binary.BigEndian):
		return fromUTF16(data, binary.BigEndian)
	}
	return data, nil
}

// looksLikeUTF16 relies on every format that Onset reads beginning with an ASCII character.
func looksLikeUTF16(data []byte, order binary.ByteOrder) bool {
	if len(data) < 2 {
		return false
	}
	first := order.Uint16(data)
	return first > 0 && first < utf8.RuneSelf
}

func fromUTF16(data []byte, order binary.ByteOrder) ([]byte, error) {
	text := make([]byte, 0, len(data)/2+1)
	broken := func(cause string) error {
		return fmt.Errorf("line %d: the text is UTF-16 but %s; save it as UTF-8", bytes.Count(text, []byte("\n"))+1, cause)
	}
	for ; len(data) >= 2; data = data[2:] {
		r := rune(order.Uint16(data))
		if utf16.IsSurrogate(r) {
			data = data[2:]
			if len(data) < 2 {
				return nil, broken("ends within a character")
			}
			r = utf16.DecodeRune(r, rune(order.Uint16(data)))
			if r == utf8.RuneError {
				return nil, broken("holds half of a surrogate pair")
			}
		}
		text = utf8.AppendRune(text, r)
	}
	if len(data) > 0 {
		return nil, broken("ends within a character")
	}
	return text, nil
}
