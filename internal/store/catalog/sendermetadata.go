package catalog

import (
	"bytes"
	"errors"
	"io/fs"
	"slices"

	"github.com/onset-metrics/onset/internal/store/disk"
)

// The metadata file holds what senders have said of their families apart from any series. Its content is
// the receiver's own:
//
//	file: "ONSETMD" 1 content sum:4
const metadataMagic = "ONSETMD\x01"

// ErrMetadataLost is the error of reading a metadata file that is damaged.
var ErrMetadataLost = errors.New("its checksum is wrong")

// WriteSenderMetadata durably replaces the content of a metadata file.
func WriteSenderMetadata(fs disk.FS, path string, content []byte) error {
	return disk.Replace(fs, path, AppendSum(slices.Concat([]byte(metadataMagic), content)))
}

// ReadSenderMetadata returns nil if there is no file.
func ReadSenderMetadata(fsys disk.FS, path string) ([]byte, error) {
	data, err := disk.ReadFile(fsys, path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	data, _ = CutSum(data)
	content, ok := bytes.CutPrefix(data, []byte(metadataMagic))
	if !ok {
		return nil, ErrMetadataLost
	}
	return content, nil
}
