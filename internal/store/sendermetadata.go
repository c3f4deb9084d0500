package store

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/onset-metrics/onset/internal/model/metric"
	"github.com/onset-metrics/onset/internal/store/disk"
)

// The metadata file holds what senders have said of their families apart from any series. Its content is
// the receiver's own:
//
//	file: "ONSETMD" 1 content sum:4
const metadataMagic = "ONSETMD\x01"

var errMetadataLost = errors.New("its checksum is wrong")

// SaveSenderMetadata durably replaces the content of the metadata file. Calls must not overlap.
func (s *Store) SaveSenderMetadata(content []byte) error {
	if err := s.writable(); err != nil {
		return err
	}
	if err := writeSenderMetadata(s.fs, s.path(metadataFile), content); err != nil {
		return fmt.Errorf("%w: saving metadata: %w", metric.ErrUnavailable, err)
	}
	return nil
}

// SenderMetadata returns what was last saved, or nothing. It reports damage itself.
func (s *Store) SenderMetadata() []byte {
	content, err := readSenderMetadata(s.fs, s.path(metadataFile))
	if err != nil {
		s.metrics.logDamage.Inc()
		s.logger.Error("The saved metadata is damaged, and is missing until senders repeat it", "file", s.path(metadataFile), "err", err)
	}
	return content
}

func writeSenderMetadata(fs disk.FS, path string, content []byte) error {
	return disk.Replace(fs, path, appendSum(slices.Concat([]byte(metadataMagic), content)))
}

// readSenderMetadata returns nil if there is no file.
func readSenderMetadata(fsys disk.FS, path string) ([]byte, error) {
	data, err := disk.ReadFile(fsys, path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	data, _ = cutSum(data)
	content, ok := bytes.CutPrefix(data, []byte(metadataMagic))
	if !ok {
		return nil, errMetadataLost
	}
	return content, nil
}
