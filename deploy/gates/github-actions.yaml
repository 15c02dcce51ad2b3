# A workflow that another calls between deploying a canary and promoting it:
#
#   capacity: { needs: canary, uses: ./.github/workflows/loadline.yaml, with: { system: shop, release: "${{ github.sha }}" } }
#   promote:  { needs: capacity, if: "needs.capacity.outputs.verdict == 'pass'", ... }
#   rollback: { needs: capacity, if: "always() && needs.capacity.outputs.verdict == 'dearer'", ... }
#
# With no verdict, or no Prometheus, neither runs: the job fails, and running it again goes on waiting.
name: loadline
on:
  workflow_call:
    inputs:
      system: { type: string, required: true }
      release: { type: string, required: true }
      wait: { type: string, default: 30m }
    outputs:
      verdict:
        description: pass, dearer or unknown
        value: ${{ jobs.compare.outputs.verdict }}
permissions:
  contents: read
jobs:
  compare:
    # It needs loadline on its PATH, and must reach the Prometheus in loadline.yaml.
    runs-on: self-hosted
    outputs:
      verdict: ${{ steps.compare.outputs.verdict }}
    steps:
      - uses: actions/checkout@v4
      - id: compare
        env:
          SYSTEM: ${{ inputs.system }}
          RELEASE: ${{ inputs.release }}
          WAIT: ${{ inputs.wait }}
        run: |
          code=0
          loadline compare --config.file loadline.yaml --system "$SYSTEM" --release "$RELEASE" --wait "$WAIT" || code=$?
          case $code in
            0) verdict=pass ;;
            3) verdict=dearer ;;
            *) verdict=unknown ;;
          esac
          echo "verdict=$verdict" >>"$GITHUB_OUTPUT"
          exit $code
