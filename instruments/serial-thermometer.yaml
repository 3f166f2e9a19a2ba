format_version: 1
title: Serial thermometer
role: meter
stream: true
refresh_s: 2

models:
  any device that prints a temperature a line: {match: Serial thermometer}
