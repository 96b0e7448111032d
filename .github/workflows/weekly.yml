# GitHub disables a scheduled workflow after 60 idle days, so the schedule is kept out of test.yml.
name: weekly

on:
  schedule:
    - cron: "17 4 * * 1" # a new release of a dependency needs no commit of ours
  workflow_dispatch:

permissions:
  contents: read

jobs:
  test:
    uses: ./.github/workflows/test.yml
