# Scheduled runs for a sensor feed and a genomic one. docs/operating.md has the steps.
#
#   export CPSTREAM_DATA=/srv/cpstream      # an absolute path, or an s3:// URL
#   prefect --no-prompt deploy --all --prefect-file deployments/prefect.yaml

name: cpstream

# The workers have cpstream installed, so there is no code to fetch.
pull: []

definitions:
  work_pool: &work_pool
    name: cpstream
  # A run that is due while another is going would only find the same new partitions.
  one_at_a_time: &one_at_a_time
    limit: 1
    collision_strategy: CANCEL_NEW

deployments:
  - name: sensors
    description: Keeps the segment tables of a sensor feed up to date.
    entrypoint: cpstream.flows.feeds.sensor_feed
    work_pool: *work_pool
    concurrency_limit: *one_at_a_time
    schedules:
      - slug: every-five-minutes
        interval: 300
    parameters:
      inputs: ["{{ $CPSTREAM_DATA }}/sensors/incoming"]
      out: "{{ $CPSTREAM_DATA }}/sensors/tables"
      time: time
      series: [sensor]

  - name: genomes
    description: Segments the new samples of a cohort.
    entrypoint: cpstream.flows.feeds.genomic_feed
    work_pool: *work_pool
    concurrency_limit: *one_at_a_time
    schedules:
      - slug: nightly
        cron: "0 2 * * *"
        timezone: UTC
    parameters:
      inputs: ["{{ $CPSTREAM_DATA }}/genomes/incoming"]
      out: "{{ $CPSTREAM_DATA }}/genomes/tables"
