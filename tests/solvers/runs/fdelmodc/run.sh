#!/bin/bash
model="file_cp=cp.su file_den=ro.su
  ischeme=1 top=2 left=2 right=2 bottom=2"
source="file_src=wavelet.su xsrc=100 zsrc=150"
source+=" src_injectionrate=1"
fdelmodc $model $source file_rcv=shot.su tmod=0.512 dtrcv=0.00256 \
  xrcv1=500 xrcv2=700 dxrcv=100 zrcv1=100 zrcv2=100
