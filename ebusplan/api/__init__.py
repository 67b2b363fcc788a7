"""The functions behind `import ebusplan`."""
