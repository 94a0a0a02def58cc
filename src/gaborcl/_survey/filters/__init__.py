"""What a map-maker does to the sky: t = R s + n."""
