package check

import (
	"strings"
)

// isManifest reports whether a document is an object of Kubernetes.
func isManifest(document *node) bool {
	return document.get("apiVersion") != nil && document.get("kind") != nil
}

// checkManifests checks each PrometheusRule among some objects, and returns the number of rules.
func (c ruleChecker) checkManifests(r *Report, objects []*node) (rules int) {
	manifests := ruleManifests(objects)
	if len(manifests) == 0 {
		r.add(objects[0].finding("none of these objects is of the kind PrometheusRule"))
	}
	for _, manifest := range manifests {
		spec := manifest.get("spec")
		if spec == nil || !spec.isMapping() {
			r.add(manifest.finding("a PrometheusRule needs a spec, with the groups under it"))
			continue
		}
		for _, group := range spec.get("groups").items() {
			// The Operator passes this setting on only to a Thanos Ruler.
			strategy := group.get("partial_response_strategy")
			if strategy != nil {
				strategy.hidden = true
			}
		}
		rules += c.checkGroups(r, spec, spec.text())
	}
	return rules
}

// ruleManifests also looks into lists, as kubectl writes them. It skips other kinds, as Helm writes them.
func ruleManifests(objects []*node) (manifests []*node) {
	for _, object := range objects {
		kind := object.get("kind")
		switch {
		case kind == nil:
		case kind.value.Value == "PrometheusRule":
			manifests = append(manifests, object)
		case strings.HasSuffix(kind.value.Value, "List"):
			manifests = append(manifests, ruleManifests(object.get("items").items())...)
		}
	}
	return manifests
}
