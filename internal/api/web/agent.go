package web

import (
	"errors"
	"net/http"
)

// refuseAsAgent covers the routes that read the store and that the library leaves open. The words
// are those of its other refusals, which clients look for.
func (s *Site) refuseAsAgent() {
	for _, path := range []string{"/federate", apiPrefix + "/read", apiPrefix + "/explain"} {
		s.handleAlways(path, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			replyError(w, http.StatusUnprocessableEntity, "execution", errors.New("unavailable with Prometheus Agent"))
		}))
	}
}
