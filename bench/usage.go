package main

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const cpuFigure = "ns of CPU a sample"

// cpu is the time that the process has spent in user and system mode.
func (s *server) cpu() (time.Duration, error) {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", s.cmd.Process.Pid))
	if err != nil {
		return 0, err
	}
	const user, system, tick = 11, 12, 10 * time.Millisecond
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	userTicks, userErr := strconv.Atoi(fields[user])
	systemTicks, systemErr := strconv.Atoi(fields[system])
	return time.Duration(userTicks+systemTicks) * tick, errors.Join(userErr, systemErr)
}

// cpuPerSample runs work that returns how many samples it was, and gives nanoseconds of CPU for each.
func (s *server) cpuPerSample(work func() (samples int64, err error)) (float64, error) {
	defer s.profile("profile?seconds=10", "cpu")()
	before, beforeErr := s.cpu()
	samples, err := work()
	after, afterErr := s.cpu()
	return float64(after-before) / float64(samples), errors.Join(beforeErr, err, afterErr)
}

// profile fetches one of Onset's profiles, if they are wanted, and returns what waits for it.
func (s *server) profile(route, kind string) (wait func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		if s.name == onset && s.lab.profiles != "" {
			data, _ := s.get("/debug/pprof/" + route)
			_ = os.WriteFile(filepath.Join(s.lab.profiles, s.scenario+"-"+kind+".prof"), data, 0o600)
		}
	}()
	return func() { <-done }
}

var peakResident = regexp.MustCompile(`VmHWM:\s*(\d+) kB`)

func (s *server) peakMemory() (float64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.cmd.Process.Pid))
	match := peakResident.FindSubmatch(status)
	if match == nil {
		return 0, errors.Join(err, errors.New("the process has no peak resident size"))
	}
	kilobytes, err := strconv.ParseFloat(string(match[1]), 64)
	return kilobytes * 1024, err
}

func (s *server) reportPeakMemory(activity string) error {
	peak, err := s.peakMemory()
	s.report("peak resident MB while "+activity, peak/1e6)
	return err
}

// resetPeakMemory lowers the peak to the present resident size.
func (s *server) resetPeakMemory() error {
	const resetPeak = "5"
	return os.WriteFile(fmt.Sprintf("/proc/%d/clear_refs", s.cmd.Process.Pid), []byte(resetPeak), 0o200)
}

func folderSize(dir string) (total int64, err error) {
	err = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		info, err := entry.Info()
		if err == nil {
			total += info.Size()
		}
		return err
	})
	return total, err
}

// bytesAtRest leaves out logs and caches: it measures a snapshot, or VictoriaMetrics's data and index.
func (s *server) bytesAtRest(samples int) (perSample float64, err error) {
	dir := filepath.Join(s.dataDir(), "data")
	if s.name == onset {
		err = errors.Join(s.flush(), s.awaitMerges())
	}
	if s.name != victoria && err == nil {
		dir, err = s.snapshot()
	}
	if err != nil {
		return 0, err
	}
	size, err := folderSize(dir)
	return float64(size) / float64(samples), err
}
