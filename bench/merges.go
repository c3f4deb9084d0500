package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"path/filepath"
	"syscall"
	"time"
)

// awaitMerges waits for what a server does by itself with its data. Onset makes one block of one day.
func (s *server) awaitMerges() error {
	if s.name == onset && !s.keepsMonths {
		return s.awaitBlocks(time.Minute, func(blocks int) bool { return blocks <= 1 })
	}
	return s.awaitIdle()
}

func (s *server) awaitBlocks(limit time.Duration, enough func(blocks int) bool) error {
	return await(s.ctx, limit, 100*time.Millisecond, func() error {
		blocks, err := filepath.Glob(filepath.Join(s.dataDir(), "blocks", "*.block"))
		if !enough(len(blocks)) {
			return fmt.Errorf("there are still %d blocks", len(blocks))
		}
		return err
	})
}

func (s *server) awaitIdle() error {
	const watched, idle = 2 * time.Second, 100 * time.Millisecond
	return await(s.ctx, 5*time.Minute, 0, func() error {
		before, beforeErr := s.cpu()
		time.Sleep(watched)
		after, afterErr := s.cpu()
		if after-before > idle {
			return errors.New("it is still busy")
		}
		return errors.Join(beforeErr, afterErr)
	})
}

// forceMerge has VictoriaMetrics put all on disk, in as few parts as it can.
func (s *server) forceMerge() error {
	if err := s.restart(syscall.SIGTERM); err != nil {
		return err
	}
	_, err := s.get("/internal/force_merge")
	return errors.Join(err, s.awaitIdle(), s.restart(syscall.SIGTERM))
}

// snapshot also makes Onset flush its head.
func (s *server) snapshot() (dir string, err error) {
	reply, err := request(http.MethodPost, s.url+"/api/v1/admin/tsdb/snapshot", nil)
	var snapshot struct{ Data struct{ Name string } }
	if err == nil {
		err = json.Unmarshal(reply, &snapshot)
	}
	return filepath.Join(s.dataDir(), "snapshots", snapshot.Data.Name), err
}
