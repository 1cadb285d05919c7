"""Which method suits a scene, and which weight."""
