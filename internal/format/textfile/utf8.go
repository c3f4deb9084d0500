package textfile

import (
	"bytes"
	"fmt"
	"unicode/utf8"
)

// CleanUTF8 is Clean, and refuses text that is not UTF-8. It is for the YAML parser,
// which would not say where a bad byte is.
func CleanUTF8(saved []byte) ([]byte, error) {
	text, err := Clean(saved)
	if err != nil {
		return nil, err
	}
	number := 0
	for line := range bytes.Lines(text) {
		number++
		if !utf8.Valid(line) {
			return nil, fmt.Errorf("line %d: the text is not UTF-8; save the file in that encoding", number)
		}
	}
	return text, nil
}
