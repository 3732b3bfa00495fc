apiVersion: v2
name: roost
description: A control plane for OpenClaw agents, behind one GraphQL API
type: application
version: 0.1.0
appVersion: 0.1.0
